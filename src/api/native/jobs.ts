import { z } from 'zod';
import type { JobRow } from '../../../catalog/store/schema.js';
import {
  findJob,
  jobSettingsShape,
  listJobs,
  requireJob,
  runtimeOf,
} from '../../../jobs/definitions.js';
import { removeOne } from '../../definitions/apply.js';
import {
  asCreatedBy,
  changedSettings,
  changesShape,
  describeJob,
  jobRowOf,
  jobShape,
  storeJob,
} from '../../definitions/jobs.js';
import { runOfJob } from '../../runs/start-job.js';
import { isoTime } from '../../runs/run-records.js';
import type { Services } from '../../services.js';
import { type App, duration, jobParams as params, texts, workingDir } from './shared.js';

const createShape = jobShape.extend({
  replace: z
    .boolean()
    .default(false)
    .describe('the settings that are not given, and the bookmarks, then stay'),
});

function jobToJson(job: Omit<JobRow, 'code' | 'source'>) {
  return {
    name: job.name,
    kind: runtimeOf(job),
    ...describeJob(job),
    updatedAt: isoTime(job.updated_at_ms),
  };
}

export type JobJson = ReturnType<typeof jobToJson>;

export function jobRoutes(app: App, { db, runs, catalog }: Services): void {
  app.get('/jobs', { schema: { summary: 'List jobs' } }, async () =>
    (await listJobs(db)).map(jobToJson),
  );

  app.get('/jobs/:job', { schema: { summary: 'Describe a job', params } }, async (request) => {
    const job = await requireJob(db, request.params.job);
    return { ...jobToJson(job), source: job.source };
  });

  app.put(
    '/jobs/:job',
    { schema: { summary: 'Create or replace a job', params, body: createShape } },
    async ({ params: { job: name }, body, access }) => {
      const { replace, ...given } = body;
      const job = asCreatedBy(access, await jobRowOf(name, given, await findJob(db, name)));
      await db
        .transaction()
        .execute((trx) => storeJob({ ...catalog, db: trx }, access, job, { replace }));
      return jobToJson(job);
    },
  );

  app.patch(
    '/jobs/:job',
    {
      schema: {
        summary: "Change some of a job's settings. Null gives one its default again",
        params,
        body: changesShape,
      },
    },
    ({ params: { job: name }, body, access }) =>
      db.transaction().execute(async (trx) => {
        const before = await requireJob(trx, name);
        const job = asCreatedBy(access, { ...before, ...changedSettings(before, body) });
        await storeJob({ ...catalog, db: trx }, access, job);
        return jobToJson(job);
      }),
  );

  app.delete(
    '/jobs/:job',
    { schema: { summary: 'Delete a job and its bookmarks. Its runs stay on record', params } },
    async ({ params: { job: name }, access }) => {
      await removeOne(catalog, access, { kind: 'job', name });
      return { name };
    },
  );

  const body = z.strictObject({
    args: texts.default({}),
    workingDir,
    timeout: duration,
    bookmarks: jobSettingsShape.shape.bookmarks,
    profile: z.boolean().optional().describe('run each step by itself, to time it'),
  });
  app.post(
    '/jobs/:job/runs',
    { schema: { summary: 'Start a run of a job', params, body } },
    async (request) => {
      const job = await requireJob(db, request.params.job);
      return runs.submit({
        ...(await runOfJob(db, job, request.body)),
        startedBy: request.access.name,
      });
    },
  );
}
