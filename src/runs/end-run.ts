import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import type { ErrorJson } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { afterRun } from './after-run.js';
import { ACTIVE_STATES, endStateOf, errorOf, moveRun, requireRun } from './run-records.js';
import { settleSchedule } from './schedules.js';
import type { WorkerOutcome } from './task.js';

/** A job may have committed part of its work, and then the usual remedy would be untrue. */
function withCommitsNoted(error: ErrorJson, { commits }: RunRow): ErrorJson {
  if (commits === 0) return error;
  const kept = `The ${counted(commits, 'commit')} that it made before then ${commits === 1 ? 'stays' : 'stay'}`;
  return { ...error, message: `${error.problem.replace(/\.$/, '')}. ${kept}.` };
}

/** Records the end of a run with all that follows from it. Undefined if another process has ended it. */
export async function endRun(trx: Db, id: string, outcome: WorkerOutcome, runTimeout: number) {
  const before = await requireRun(trx, id);
  // Once its last commit has landed a run has succeeded, whatever became of its process.
  const committed = before.work_done
    ? { summary: 'Committed all of its work', metrics: {} }
    : undefined;
  const report = 'report' in outcome ? outcome.report : committed;
  const failure = errorOf(before) ?? ('error' in outcome ? outcome.error : undefined);
  const error = report || !failure ? undefined : withCommitsNoted(failure, before);
  const change = {
    state: endStateOf(error),
    ended_at_ms: Date.now(),
    report: report ? JSON.stringify(report) : null,
    error: error ? JSON.stringify(error) : null,
    details: outcome.details ? JSON.stringify(outcome.details) : null,
    staged: null,
    token_hash: null,
    progress: null,
  } as const;
  if (!(await moveRun(trx, id, ACTIVE_STATES, change))) return undefined;
  const run = { ...before, ...change };
  await trx.deleteFrom('holds').where('run_id', '=', id).execute();
  await settleSchedule(trx, run, report, error);
  return { run, ...(await afterRun(trx, run, runTimeout, outcome.details)) };
}
