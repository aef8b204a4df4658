import { z } from 'zod';
import { tableNameText } from '../../../catalog/format/table-name.js';
import { findEntry } from '../../../catalog/service/entries.js';
import { listShownRuns, requireMayStop, requireShownRun } from '../../auth/run-access.js';
import { flowOf, RUN_STATES } from '../../runs/run-records.js';
import { durationText } from '../../../config/shapes.js';
import { parseDuration } from '../../../config/units.js';
import { countRuns } from '../../runs/run-figures.js';
import type { Services } from '../../services.js';
import { type App, instant, runParams as params, tableName } from './shared.js';

const count = z.coerce.number().int().min(0);

const filterShape = z.object({
  table: tableName.optional(),
  job: z.string().optional(),
  kind: z.string().optional(),
  target: z.string().optional().describe('the name of a crawler or a workflow, say'),
  state: z.enum(RUN_STATES).optional(),
  since: instant.describe('created at this time or later'),
  before: instant.describe('created before this time'),
  after: z.string().optional().describe('the id of the last run of the page before'),
  limit: count.max(10_000).default(100),
});

export function runRoutes(app: App, { db, runs, logs }: Services): void {
  app.get(
    '/runs',
    {
      schema: {
        summary: 'List runs, newest first, without their details',
        querystring: filterShape,
      },
    },
    async ({ query: { table, job, since, before, ...filter }, access }) => {
      const subject = table
        ? { target: tableNameText(table), tableId: (await findEntry(db, table))?.id }
        : job
          ? { target: job, kind: 'job' }
          : {};
      const found = await listShownRuns(db, access, {
        ...filter,
        ...subject,
        sinceMs: since,
        beforeMs: before,
      });
      return found.map((run) => runs.toJson({ ...run, details: null }));
    },
  );

  const counting = filterShape
    .pick({ kind: true, target: true, since: true, before: true })
    .extend({
      step: durationText.default('1d').transform(parseDuration).pipe(z.int().min(1000)),
    });
  app.get(
    '/run-counts',
    { schema: { summary: 'Count runs by state, in steps of time', querystring: counting } },
    ({
      query: { since: sinceMs = 0, before: beforeMs = Date.now() + 1, step: stepMs, ...filter },
      access,
    }) => countRuns(db, access, { ...filter, sinceMs, beforeMs, stepMs }),
  );

  const waiting = z.object({
    waitMs: count.max(60_000).default(0).describe('wait this long for progress or the end'),
  });
  app.get(
    '/runs/:run',
    { schema: { summary: 'Describe a run', params, querystring: waiting } },
    async ({ params: { run }, query, access }) => {
      await requireShownRun(db, access, run);
      return runs.get(run, query.waitMs);
    },
  );

  const paging = z.object({ offset: count.default(0).describe('in bytes') });
  app.get(
    '/runs/:run/logs',
    { schema: { summary: "Up to 1 MB of a run's output", params, querystring: paging } },
    async (request, reply) => {
      const run = await requireShownRun(db, request.access, request.params.run);
      const { offset } = request.query;
      const flow = flowOf(run);
      return reply
        .type('text/plain; charset=utf-8')
        .send(
          flow ? Buffer.from(flow.log.join('')).subarray(offset) : await logs.read(run.id, offset),
        );
    },
  );

  app.post(
    '/runs/:run/stop',
    { schema: { summary: 'Stop a run. From the reply on, it cannot commit', params } },
    async (request) => {
      requireMayStop(request.access, await requireShownRun(db, request.access, request.params.run));
      await runs.stop(request.params.run);
      return runs.get(request.params.run);
    },
  );
}
