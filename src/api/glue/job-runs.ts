import type { Job, JobBookmarkEntry, JobRun } from '@aws-sdk/client-glue';
import type { RunRow } from '../../../catalog/store/schema.js';
import { mapParallel } from '../../../config/collections.js';
import { bookmarkCommits, loadBookmarks, rewindBookmarks } from '../../../jobs/bookmarks/store.js';
import { requireJob, settingsOf } from '../../../jobs/definitions.js';
import { requireMayChange } from '../../definitions/jobs.js';
import { activeRuns, insertRun, runToJson, taskOf } from '../../runs/run-records.js';
import { runOfJob } from '../../runs/start-job.js';
import { GlueError, inBatch, notFound } from './errors.js';
import { argsOf, argumentsOf, bookmarksIn } from './job-arguments.js';
import { keep, keptOn, on } from './kept.js';
import { type Call, type Operations, type Wire } from './operation.js';
import { pageOfRuns } from './paging.js';
import { factsOf, JOB_STATES, onRun, requireRunOf, stateIn } from './run-states.js';

const kind = 'job';

export async function jobRunToGlue({ db }: Call, run: RunRow): Promise<Wire<JobRun>> {
  const task = taskOf(run);
  const { attempt, progress } = runToJson(run);
  const { WorkerType, NumberOfWorkers, GlueVersion, MaxCapacity } = await keptOn<Wire<Job>>(
    db,
    on({ kind, name: run.target }),
  );
  const kept = await keptOn<Wire<JobRun>>(db, onRun(run.id));
  return {
    ...{ WorkerType, NumberOfWorkers, GlueVersion, MaxCapacity },
    ...kept,
    ...factsOf(run),
    Id: run.id,
    JobName: run.target,
    JobRunState: stateIn(JOB_STATES, run),
    Attempt: attempt - 1,
    TriggerName: run.trigger_name ?? undefined,
    StateDetail: progress ?? undefined,
    Arguments: kept.Arguments ?? argumentsOf(task.kind === kind ? task.args : {}),
  };
}

async function shownJob({ db, access }: Call, name: string) {
  access.require('run-jobs');
  return requireJob(db, name);
}

/** As the newest run that moved them left them, or one named run. */
async function bookmarkOf(
  { db }: Call,
  JobName: string,
  runId?: string,
): Promise<Wire<JobBookmarkEntry> | undefined> {
  const commits = await bookmarkCommits(db, JobName).execute();
  const place = runId === undefined ? 0 : commits.findIndex((commit) => commit.run_id === runId);
  const { version, run_id: RunId } = commits[place] ?? {};
  if (version === undefined) return undefined;
  const entries = place === 0 ? (await loadBookmarks(db, JobName)).entries : [];
  const JobBookmark =
    place === 0
      ? JSON.stringify({ sources: [...new Set(entries.map(({ source }) => source))] })
      : undefined;
  return {
    JobName,
    Version: version,
    Run: version,
    RunId,
    PreviousRunId: commits[place + 1]?.run_id,
    JobBookmark,
  };
}

export const JOB_RUN_OPERATIONS: Operations = {
  async StartJobRun({ JobRunId: PreviousRunId, ...given }, call) {
    const { db, settings, access, runs } = call;
    const job = await shownJob(call, given.JobName);
    const { fixedArgs, maxConcurrentRuns } = settingsOf(job);
    const earlier =
      PreviousRunId === undefined
        ? undefined
        : await jobRunToGlue(call, await requireRunOf(call, kind, PreviousRunId, job.name));
    const Arguments = given.Arguments ?? earlier?.Arguments ?? {};
    // In Glue a job's fixed arguments win, and nothing is refused.
    const args = { ...argsOf(Arguments), ...fixedArgs };
    const timeout = given.Timeout === undefined ? undefined : given.Timeout * 60_000;
    const { task, timeoutMs = settings.runTimeout } = await runOfJob(db, job, {
      args,
      timeout,
      bookmarks: bookmarksIn(args),
    });
    const mayWait =
      given.JobRunQueuingEnabled ??
      (await keptOn<Wire<Job>>(db, on({ kind, name: job.name }))).JobRunQueuingEnabled;
    const JobRunId = await db.transaction().execute(async (trx) => {
      if (
        !mayWait &&
        (await activeRuns(trx, { kind, target: job.name })).length >= maxConcurrentRuns
      )
        throw new GlueError(
          'ConcurrentRunsExceededException',
          `The job ${job.name} has all the runs that it may; JobRunQueuingEnabled lets more wait`,
        );
      const { id } = await insertRun(trx, { task, timeoutMs, startedBy: access.name });
      await keep(trx, onRun(id), { ...given, Arguments, PreviousRunId });
      return id;
    });
    runs.dispatch();
    return { JobRunId };
  },

  GetJobRun: async ({ JobName, RunId }, call) => ({
    JobRun: await jobRunToGlue(call, await requireRunOf(call, kind, RunId, JobName)),
  }),

  async GetJobRuns(input, call) {
    const { name: target } = await shownJob(call, input.JobName);
    const { items, NextToken } = await pageOfRuns(call, { kind, target }, input);
    return { NextToken, JobRuns: await mapParallel(items, 4, (run) => jobRunToGlue(call, run)) };
  },

  async BatchStopJobRun({ JobName, JobRunIds }, call) {
    call.access.require('run-jobs');
    const { results, failures } = await inBatch(JobRunIds, async (JobRunId) => {
      await call.runs.stop((await requireRunOf(call, kind, JobRunId, JobName)).id);
      return { JobName, JobRunId };
    });
    return {
      SuccessfulSubmissions: results,
      Errors: failures.map(({ item: JobRunId, ErrorDetail }) => ({
        JobName,
        JobRunId,
        ErrorDetail,
      })),
    };
  },

  async GetJobBookmark({ JobName, RunId }, call) {
    const JobBookmarkEntry = await bookmarkOf(call, (await shownJob(call, JobName)).name, RunId);
    if (JobBookmarkEntry) return { JobBookmarkEntry };
    throw notFound(`bookmark of the job ${JobName}${RunId ? ` from the run ${RunId}` : ''}`);
  },

  async ResetJobBookmark({ JobName, RunId }, call) {
    call.access.require('create-jobs');
    requireMayChange(call.access, await requireJob(call.db, JobName));
    await call.db.transaction().execute((trx) => rewindBookmarks(trx, JobName, RunId));
    return {
      JobBookmarkEntry: (await bookmarkOf(call, JobName)) ?? { JobName, Version: 0, Run: 0 },
    };
  },
};
