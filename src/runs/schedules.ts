import type { RunRow, ScheduleRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import type { ErrorJson } from '../../config/errors.js';
import type { Report } from '../../config/report.js';
import type { Policy } from '../../optimizers/policies.js';
import { queueNotice } from './notices.js';
import { isOptimizerTask, taskOf } from './run-records.js';

/** This many failures in a row suspend an optimizer on a table. */
export const MAX_FAILURES = 4;

/** Returns a function that gives what is remembered under a policy. A changed policy starts afresh. */
export async function loadSchedules(db: Db, ...tableIds: string[]) {
  const all = db.selectFrom('schedules').selectAll();
  const rows = tableIds.length > 0 ? await all.where('table_id', 'in', tableIds).execute() : [];
  const byKey = new Map(rows.map((row) => [`${row.optimizer} ${row.table_id}`, row]));
  return (id: string, { optimizer, setAtMs }: Policy): ScheduleRow => {
    const row = byKey.get(`${optimizer} ${id}`);
    if (row?.policy_set_at_ms === setAtMs) return row;
    return {
      table_id: id,
      optimizer,
      policy_set_at_ms: setAtMs,
      fired_at_ms: setAtMs,
      commits: row?.commits ?? 0,
      settled_location: null,
      revisit_at_ms: null,
      failures: 0,
    };
  };
}

export async function saveSchedule(db: Db, row: ScheduleRow): Promise<void> {
  await db
    .insertInto('schedules')
    .values(row)
    .onConflict((conflict) => conflict.columns(['table_id', 'optimizer']).doUpdateSet(row))
    .execute();
}

/** In the transaction that ends a run. A success by hand lifts a suspension too. */
export async function settleSchedule(trx: Db, run: RunRow, report?: Report, error?: ErrorJson) {
  const task = taskOf(run);
  if (run.table_id === null || !isOptimizerTask(task) || task.dryRun) return;
  const update = trx
    .updateTable('schedules')
    .where('table_id', '=', run.table_id)
    .where('optimizer', '=', run.kind);
  const { firing } = task;
  if (report) await update.set({ failures: 0 }).execute();
  if (!firing || /^(CANCELLED|RUN_INTERRUPTED|WORKER_LOST)$/.test(error?.code ?? '')) return;
  const own = update.where('policy_set_at_ms', '=', firing.enabledAtMs);
  const settled = {
    settled_location: firing.metadataLocation,
    revisit_at_ms: report?.revisitAtMs ?? null,
  };
  if (report) return void (await own.set(settled).execute());
  const failed = await own
    .set((row) => ({ failures: row('failures', '+', 1) }))
    .returning('failures')
    .executeTakeFirst();
  if (failed?.failures === MAX_FAILURES) await queueNotice(trx, 'optimizer.suspended', run);
}
