import type { RunRow } from '../../../catalog/store/schema.js';
import { requireShownRun } from '../../auth/run-access.js';
import { errorOf, type RunState } from '../../runs/run-records.js';
import { notFound } from './errors.js';
import { type Call, seconds } from './operation.js';

/** Each kind of run has words of its own in Glue. These are those of jobs. */
export const JOB_STATES = {
  queued: 'STARTING',
  running: 'RUNNING',
  stopping: 'STOPPING',
  succeeded: 'SUCCEEDED',
  failed: 'FAILED',
  stopped: 'STOPPED',
  'timed-out': 'TIMEOUT',
} as const satisfies Record<RunState, string>;

export const stateIn = <Word>(words: Readonly<Record<RunState, Word>>, { state }: RunRow) =>
  words[state as RunState];

export function factsOf(run: RunRow) {
  const { created_at_ms: createdMs, started_at_ms: startedMs, ended_at_ms: endedMs } = run;
  const workedMs = startedMs === null ? 0 : (endedMs ?? Date.now()) - startedMs;
  return {
    StartedOn: seconds(createdMs),
    LastModifiedOn: seconds(endedMs ?? startedMs ?? createdMs),
    CompletedOn: seconds(endedMs),
    ExecutionTime: Math.round(workedMs / 1000),
    Timeout: Math.ceil(run.timeout_ms / 60_000),
    ErrorMessage: errorOf(run)?.message,
  };
}

export const onRun = (id: string) => ({ kind: 'run', subject: id });

export const minutesText = (minutes?: number) =>
  minutes === undefined ? undefined : `${minutes}m`;

/** `target` is the name of the job or workflow that it must be a run of. */
export async function requireRunOf(
  { db, access }: Call,
  kind: string,
  id: string,
  target?: string,
): Promise<RunRow> {
  const run = await requireShownRun(db, access, id);
  if (run.kind === kind && (target ?? run.target) === run.target) return run;
  throw notFound(`run ${id} of ${target ?? 'this kind'}`);
}
