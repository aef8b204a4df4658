import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { findJob, settingsOf } from '../../jobs/definitions.js';
import { isOptimizerTask, taskOf } from './run-records.js';

/** A stream never ends, so it would keep its place from every other run for good. */
export function takesPlace(run: RunRow): boolean {
  const task = taskOf(run);
  return task.kind !== 'job' || !task.streaming;
}

const isUpkeep = (run: RunRow) => run.kind === 'restore-orphans' || isOptimizerTask(taskOf(run));

/** Whether a queued run may start beside those that are working, here or anywhere. */
export async function mayStart(db: Db, run: RunRow, working: readonly RunRow[]): Promise<boolean> {
  const task = taskOf(run);
  if (task.kind === 'job' && (task.notBeforeMs ?? 0) > Date.now()) return false;
  // Two optimizers on one table, or one and a restore, would only undo each other's work.
  if (isUpkeep(run))
    return !working.some((other) => other.table_id === run.table_id && isUpkeep(other));
  const { length } = working.filter(
    ({ kind, target }) => kind === run.kind && target === run.target,
  );
  if (length === 0) return true;
  if (task.kind === 'job')
    return length < settingsOf(await findJob(db, run.target)).maxConcurrentRuns;
  return task.kind !== 'crawler' && task.kind !== 'convert';
}
