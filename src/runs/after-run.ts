import { forgetOwner } from '../../catalog/service/dropped-tables.js';
import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { findJob, settingsOf } from '../../jobs/definitions.js';
import type { RunDetails } from '../../jobs/frame/run-log.js';
import { recordLineage } from '../../jobs/lineage.js';
import { settleConversion } from './crawler-runs.js';
import { noticeOfEnd } from './notices.js';
import { errorOf, insertRun, isDryRun, requireRun, taskOf } from './run-records.js';
import type { Task } from './task.js';
import { fireConditions } from './triggers.js';
import { settleNode } from './workflow-runs.js';

const LONGEST_PAUSE_MS = 60_000;
/** A run may itself be what brings its machines down. */
const MAX_LOSSES = 5;

/** What is to run in place of a run that has failed, if anything. */
async function successorOf(trx: Db, run: RunRow): Promise<Task | undefined> {
  const task = taskOf(run);
  const isStream = task.kind === 'job' && task.streaming === true;
  // Any other job that has committed something would do that again.
  if (run.state !== 'failed' || (task.kind === 'job' && run.commits > 0 && !isStream))
    return undefined;
  if (run.parent_id && (await requireRun(trx, run.parent_id)).state !== 'running') return undefined;
  const isUnattended =
    isStream ||
    (run.parent_id ?? run.trigger_name) !== null ||
    (task.kind === 'crawler' && run.trigger === 'schedule');
  const code = errorOf(run)?.code;
  if (isUnattended && code === 'RUN_INTERRUPTED') return task;
  const losses = run.commits > 0 ? 1 : (task.losses ?? 0) + 1;
  // A compaction does a part itself when no helper does.
  if (code === 'WORKER_LOST' && task.kind !== 'compaction-part' && losses <= MAX_LOSSES)
    return { ...task, losses };
  if (task.kind !== 'job') return undefined;
  // A stream that got somewhere has all of its attempts again.
  const attempt = run.commits > 0 ? 1 : (task.attempt ?? 1);
  if (attempt > settingsOf(await findJob(trx, task.name)).maxRetries) return undefined;
  const pauseMs = isStream && attempt > 2 ? Math.min(LONGEST_PAUSE_MS, 250 * 2 ** attempt) : 0;
  return { ...task, attempt: attempt + 1, notBeforeMs: Date.now() + pauseMs };
}

/** All that follows from the end of a run, in the transaction that ends it. */
export async function afterRun(
  trx: Db,
  run: RunRow,
  runTimeout: number,
  details?: RunDetails,
): Promise<{ isRetried: boolean; endedWorkflow?: RunRow }> {
  const task = taskOf(run);
  if (task.kind === 'job' && run.commits > 0)
    await recordLineage(trx, task.name, run.id, details?.lineage ?? []);
  if (task.kind === 'convert' && run.work_done) await settleConversion(trx, task);
  const next = await successorOf(trx, run);
  const successor =
    next &&
    (await insertRun(trx, {
      task: next,
      tableId: run.table_id ?? undefined,
      timeoutMs: run.timeout_ms,
      urgency: run.trigger === 'schedule' ? run.priority : undefined,
      parentId: run.parent_id ?? undefined,
      triggerName: run.trigger_name ?? undefined,
      startedBy: run.started_by ?? undefined,
    }));
  if (successor)
    await trx
      .updateTable('runs')
      .set({ retried_by: successor.id })
      .where('id', '=', run.id)
      .execute();
  else if (!isDryRun(task)) {
    await noticeOfEnd(trx, run);
    await fireConditions(trx, run, runTimeout);
  }
  if (!successor && task.kind === 'purge' && task.folderOwner)
    await forgetOwner(trx, task.folderOwner);
  const endedWorkflow = run.parent_id
    ? await settleNode(trx, { ...run, retried_by: successor?.id ?? null }, runTimeout)
    : undefined;
  return { isRetried: successor !== undefined, endedWorkflow };
}
