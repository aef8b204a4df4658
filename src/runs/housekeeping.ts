import { forgetExpiredTables } from '../../catalog/service/dropped-tables.js';
import { nameOf } from '../../catalog/service/entries.js';
import { findDoubt } from '../../catalog/service/ownership.js';
import { forgetDeletedCommits } from '../../catalog/service/unlanded-commits.js';
import type { Db } from '../../catalog/store/store.js';
import type { Settings } from '../../config/settings.js';
import { parseDuration } from '../../config/units.js';
import type { Services } from '../services.js';
import { insertRun } from './run-records.js';

export const IDEMPOTENCY_HOURS = 1;

/** Queues the purge of each dropped table that can no longer be restored. */
export async function expireDroppedTables(
  db: Db,
  { runTimeout }: Settings,
  nowMs: number,
): Promise<void> {
  if (
    !(await db
      .selectFrom('dropped_tables')
      .select('id')
      .where('keep_until_ms', '<=', nowMs)
      .limit(1)
      .executeTakeFirst())
  )
    return;
  if (await findDoubt(db)) return;
  await db.transaction().execute(async (trx) => {
    for (const dropped of await forgetExpiredTables(trx, nowMs)) {
      const task = {
        kind: 'purge',
        table: nameOf(dropped),
        metadataLocation: dropped.metadata_location,
        folderOwner: dropped.folderOwner,
        commits: dropped.commits,
      } as const;
      await insertRun(trx, { task, urgency: 0, timeoutMs: runTimeout });
    }
  });
}

/** Forgets old runs with their logs, old entries of the audit log, and whatever has expired. */
export async function forgetOldRecords(
  { db, catalog, settings, logs, uploads }: Services,
  nowMs: number,
) {
  const keptSinceMs = nowMs - 2 * parseDuration(`${IDEMPOTENCY_HOURS}h`);
  await db.deleteFrom('idempotency_keys').where('created_at_ms', '<', keptSinceMs).execute();
  await db
    .deleteFrom('audit')
    .where('at_ms', '<', nowMs - settings.keepAudit)
    .execute();
  await db
    .deleteFrom('credentials')
    .where('kind', '=', 'session')
    .where('expires_at_ms', '<', nowMs)
    .execute();
  const old = db
    .selectFrom('runs')
    .select('id')
    .where('ended_at_ms', '<', nowMs - settings.keepRuns)
    .limit(500);
  for (let ids; (ids = (await old.execute()).map(({ id }) => id)).length > 0;) {
    for (const id of ids) await logs.remove(id);
    await db
      .deleteFrom('annotations')
      .where('kind', '=', 'run')
      .where('subject', 'in', ids)
      .execute();
    await db.deleteFrom('runs').where('id', 'in', ids).execute();
  }
  await uploads.removeOld(nowMs);
  await forgetDeletedCommits(catalog);
}
