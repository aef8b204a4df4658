import { z } from 'zod';
import type { RunRow } from '../../../catalog/store/schema.js';
import type { Db } from '../../../catalog/store/store.js';
import { FirnError } from '../../../config/errors.js';
import { BUILT_IN_BLUEPRINTS } from '../../../jobs/workflows/built-in-blueprints.js';
import { argsShape } from '../../../jobs/workflows/specs.js';
import { applyDeclarations } from '../../definitions/apply.js';
import { listDefinitions, requireDefinition } from '../../definitions/store.js';
import { runOfAction } from '../../runs/actions.js';
import { fire, fireEvent } from '../../runs/triggers.js';
import { resumeWorkflow, setProperties } from '../../runs/workflow-runs.js';
import { startCheck } from '../../runs/quality-runs.js';
import type { Services } from '../../services.js';
import { definitionToJson } from './definitions.js';
import {
  type App,
  duration,
  nameParams as params,
  runParams,
  tableName,
  texts,
  workingDir,
} from './shared.js';

const args = argsShape.default({});
const TEST_TIMEOUT_MS = 120_000;

/** What sets connections, crawlers, triggers, workflows and blueprints going. */
export function pipelineRoutes(app: App, services: Services): void {
  const {
    db,
    runs,
    settings: { runTimeout },
  } = services;
  const queueing = async (work: (trx: Db) => Promise<RunRow[]>) => {
    const rows = await db.transaction().execute(work);
    runs.dispatch();
    return rows.map((row) => runs.toJson(row));
  };

  app.post(
    '/connections/:name/test',
    { schema: { summary: 'Start a run that tries a connection', params } },
    async ({ params: { name }, access }) => {
      await requireDefinition(db, 'connection', name);
      return runs.submit({
        task: { kind: 'connection-test', name },
        timeoutMs: TEST_TIMEOUT_MS,
        startedBy: access.name,
      });
    },
  );

  const crawlBody = z.strictObject({
    dryRun: z.boolean().default(false),
    full: z
      .boolean()
      .default(false)
      .describe('list and read every file, whatever the crawler has seen'),
    timeout: duration,
  });
  app.post(
    '/crawlers/:name/runs',
    { schema: { summary: 'Start a crawl', params, body: crawlBody } },
    async ({ params: { name }, body: { timeout, ...how }, access }) => {
      await requireDefinition(db, 'crawler', name);
      const { timeoutMs } = await runOfAction(db, { crawler: name }, {}, runTimeout);
      return runs.submit({
        task: { kind: 'crawler', name, ...how },
        timeoutMs: timeout ?? timeoutMs,
        startedBy: access.name,
      });
    },
  );

  const checkBody = z.strictObject({
    table: tableName.optional(),
    references: texts.default({}),
    timeout: duration,
  });
  app.post(
    '/rulesets/:name/runs',
    {
      schema: {
        summary: 'Start a run that checks a table against a ruleset',
        params,
        body: checkBody,
      },
    },
    ({ params: { name }, body: { timeout: timeoutMs, ...what }, access }) =>
      startCheck(services, access, { rulesets: [name], timeoutMs, ...what }),
  );

  const argsBody = z.strictObject({ args });
  app.post(
    '/triggers/:name/fire',
    {
      schema: {
        summary: 'Fire a trigger now, even a paused one. Gives the runs',
        params,
        body: argsBody,
      },
    },
    ({ params: { name }, body }) =>
      queueing(async (trx) =>
        fire(trx, await requireDefinition(trx, 'trigger', name), body.args, runTimeout),
      ),
  );

  for (const [verb, paused] of Object.entries({ pause: true, resume: false })) {
    const summary = paused ? 'Pause a trigger' : 'Resume a trigger. What it missed fires nothing';
    app.post(
      `/triggers/:name/${verb}`,
      { schema: { summary, params } },
      async ({ params: { name }, access }) => {
        const { kind, spec } = await requireDefinition(db, 'trigger', name);
        const changed = { ...spec, paused, kind, name };
        await applyDeclarations({ ...services, access }, [changed]);
        return definitionToJson(await requireDefinition(db, kind, name));
      },
    );
  }

  const eventBody = argsBody.extend({
    id: z
      .string()
      .max(256)
      .optional()
      .describe('an event that comes again with the same id fires nothing'),
  });
  app.post(
    '/events/:name',
    {
      schema: {
        summary: 'Fire the triggers that wait for an event. Gives the runs',
        params,
        body: eventBody,
      },
    },
    ({ params: { name }, body }) =>
      queueing(async (trx) => {
        const listeners = (await listDefinitions(trx, 'trigger')).filter(
          ({ spec }) => spec.event === name,
        );
        if (listeners.length > 0) return fireEvent(trx, listeners, body, runTimeout);
        throw new FirnError('DEFINITION_NOT_FOUND', `No trigger waits for the event ${name}`);
      }),
  );

  const startBody = z.strictObject({ properties: args, timeout: duration });
  app.post(
    '/workflows/:name/runs',
    { schema: { summary: 'Start a run of a workflow', params, body: startBody } },
    async ({ params: { name }, body, access }) => {
      await requireDefinition(db, 'workflow', name);
      const run = await runOfAction(db, { workflow: name }, body.properties, runTimeout);
      return runs.submit({
        ...run,
        timeoutMs: body.timeout ?? run.timeoutMs,
        startedBy: access.name,
      });
    },
  );

  const resumeBody = z.strictObject({
    nodes: z
      .array(z.string())
      .default([])
      .describe('these and all after them run again; the default is those that failed'),
    properties: args,
  });
  app.post(
    '/runs/:run/resume',
    {
      schema: {
        summary: "Start a run that goes on from a workflow's run",
        params: runParams,
        body: resumeBody,
      },
    },
    async ({ params: { run }, body, access }) => {
      const [resumed] = await queueing(async (trx) => [
        await resumeWorkflow(trx, run, { ...body, startedBy: access.name }),
      ]);
      return resumed;
    },
  );

  app.patch(
    '/runs/:run/properties',
    {
      schema: {
        summary: "Set some properties of a workflow's run",
        params: runParams,
        body: argsShape,
      },
    },
    ({ params: { run }, body, access }) => {
      if (access.principal.run?.workflowRun !== run) access.require('run-jobs');
      return db.transaction().execute((trx) => setProperties(trx, run, body));
    },
  );

  const layoutBody = z.strictObject({
    workflow: z.string().min(1).describe('the name of what it makes'),
    parameters: z.record(z.string(), z.unknown()).default({}),
    workingDir,
    replace: z
      .boolean()
      .default(false)
      .describe('also replace what no blueprint made for this workflow'),
    dryRun: z.boolean().default(false),
  });
  app.post(
    '/blueprints/:name/runs',
    {
      schema: {
        summary: 'Start a run that makes, or remakes, a workflow from a blueprint',
        params,
        body: layoutBody,
      },
    },
    async ({ params: { name }, body: { parameters, ...how }, access }) => {
      if (!BUILT_IN_BLUEPRINTS.has(name)) await requireDefinition(db, 'blueprint', name);
      return runs.submit({
        task: {
          kind: 'blueprint',
          name,
          args: parameters,
          ...how,
          rights: { roles: access.principal.roles },
        },
        startedBy: access.name,
      });
    },
  );
}
