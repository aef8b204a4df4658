import { once } from 'node:events';
import { FirnError, problemOf } from '../config/errors.js';
import { counted, type Report } from '../config/report.js';
import { callSite } from './frame/call-site.js';
import { Frame, FrameCollection } from './frame/frame.js';
import type { RunDetails } from './frame/run-log.js';
import { type Identity, jobFor } from './job-api.js';
import type { JobHost } from './job-context.js';
import type { JobFunction } from './job.js';
import { Session, type SessionOptions } from './session.js';
import type { WriteContext } from './table-writes.js';

export interface JobRun extends Identity, Omit<SessionOptions, 'dryRun'> {
  readonly host: JobHost;
  /** With it, nothing is committed, and this many rows of the frame that the job returns are kept. */
  readonly previewRows?: number;
  /** Called once, however the run ends. */
  readonly onDetails?: (details: RunDetails) => void;
}

async function preview(
  { runner, context }: Session,
  result: unknown,
  count: number,
): Promise<Report> {
  if (result instanceof FrameCollection)
    throw new FirnError(
      'INVALID_ARGUMENT',
      `The node gives several frames; add a dot and one of ${(await result.keys()).join(', ')}`,
    );
  if (!(result instanceof Frame))
    throw new FirnError('INVALID_ARGUMENT', 'To be previewed, a script must return a frame');
  const [columns, rows] = [await result.schema(), await runner.json(result.limit(count).port)];
  context.log.preview = { columns, rows };
  return {
    summary: `Previewed ${counted(rows.length, 'row')}`,
    notes: [...context.log.notes],
    metrics: {},
  };
}

/** What the script itself throws gets its line. The stack is in the run's log. */
function withLine(cause: unknown): unknown {
  const line = cause instanceof Error && !(cause instanceof FirnError) && callSite(cause.stack);
  return line
    ? new FirnError('JOB_FAILED', `${problemOf(cause)} (thrown at ${line})`, { cause })
    : cause;
}

/** Runs a job's function. If it throws, what it has not itself committed is deleted. */
export async function runJob(
  context: WriteContext,
  run: JobFunction,
  options: JobRun,
): Promise<Report> {
  const { host, previewRows, onDetails, bookmarks, profile, ...identity } = options;
  const session = new Session(context, host, {
    bookmarks,
    profile,
    dryRun: previewRows !== undefined,
  });
  try {
    await session.recover();
    context.signal.throwIfAborted();
    // A script need not heed the signal for its files to be cleaned up.
    const result = await Promise.race([
      run(jobFor(session, identity)),
      once(context.signal, 'abort'),
    ]);
    context.signal.throwIfAborted();
    await session.runner.drain();
    if (previewRows !== undefined) return await preview(session, result, previewRows);
    await session.commit({ last: true });
    return session.report();
  } catch (error) {
    throw withLine(error);
  } finally {
    await session.abort();
    onDetails?.(session.context.log.details());
  }
}
