import { z } from 'zod';
import { parseNameParts, parseTableName } from '../../../catalog/format/table-name.js';
import { mapParallel } from '../../../config/collections.js';
import { tableHealth } from '../../../optimizers/health.js';
import { OPTIMIZER_KINDS } from '../../../optimizers/option-list.js';
import { checkOptions, optionsShape } from '../../../optimizers/options.js';
import { healthRulesOf, listPolicies, policyFinder } from '../../../optimizers/policies.js';
import { nextFireMs } from '../../../optimizers/triggers.js';
import type { Access } from '../../auth/access.js';
import { storageFor } from '../../auth/catalog-for.js';
import { optionsOverPolicy } from '../../runs/actions.js';
import { withOwnership } from '../../recovery/owned-health.js';
import { ownerOfTable } from '../../recovery/reconcile.js';
import type { ListedTable } from '../../runs/catalogs.js';
import {
  amendPolicy,
  policyChangeShape,
  type PolicyJson,
  policyScopeShape,
  policyShape,
  policyToJson,
  setPolicy,
  subjectOfScope,
  unsetPolicy,
} from '../../runs/policy-requests.js';
import { isoTime, listRuns } from '../../runs/run-records.js';
import { loadSchedules, MAX_FAILURES } from '../../runs/schedules.js';
import type { Services } from '../../services.js';
import {
  type App,
  catalogQuery as querystring,
  duration,
  tableParams as params,
} from './shared.js';

const SHOWN_RUNS = 10;

async function optimizersOf({ db, runs }: Services, table: ListedTable) {
  const policyOf = policyFinder(await listPolicies(db));
  const scheduleOf = await loadSchedules(db, table.id);
  const describe = async (optimizer: (typeof OPTIMIZER_KINDS)[number]) => {
    const policy = policyOf(table, optimizer);
    const schedule = policy?.enabled ? scheduleOf(table.id, policy) : undefined;
    const state = !schedule
      ? 'disabled'
      : schedule.failures >= MAX_FAILURES
        ? 'suspended'
        : 'enabled';
    const nextMs =
      policy && schedule && state === 'enabled'
        ? nextFireMs(policy.trigger, schedule.fired_at_ms)
        : null;
    const history = await listRuns(db, { tableId: table.id, kind: optimizer, limit: SHOWN_RUNS });
    return {
      optimizer,
      state,
      policy: policy ? await policyToJson(db, policy) : null,
      failures: schedule?.failures ?? 0,
      nextRunAt: isoTime(nextMs),
      runs: history.map((run) => runs.toJson(run)),
    };
  };
  return Promise.all(OPTIMIZER_KINDS.map(describe));
}

/** A policy is shown to whoever may read a table that it could hold for. */
export function mayKnow(access: Access, { catalog, level, name }: PolicyJson): boolean {
  if (name === null) return false;
  if (catalog) return access.may('read');
  return level === 'table'
    ? access.may('read', parseTableName(name))
    : access.mayWithin('read', name ? parseNameParts(name) : []);
}

export type OptimizerJson = Awaited<ReturnType<typeof optimizersOf>>[number];

export function optimizerRoutes(app: App, services: Services): void {
  const { db, catalog: own, catalogs, runs } = services;

  app.get(
    '/policies',
    { schema: { summary: 'List the policies of every level' } },
    async ({ access }) => {
      const policies = await mapParallel(await listPolicies(db), 4, (policy) =>
        policyToJson(db, policy),
      );
      return policies.filter((policy) => mayKnow(access, policy));
    },
  );
  app.put(
    '/policies',
    { schema: { summary: "Set an optimizer's whole policy", body: policyShape } },
    async (request) => {
      request.auditDetail = JSON.stringify(request.body);
      request.access.require('maintain', subjectOfScope(request.body));
      return policyToJson(db, await setPolicy(services, request.body));
    },
  );
  app.patch(
    '/policies',
    { schema: { summary: 'Change a policy, and keep the rest of it', body: policyChangeShape } },
    async (request) => {
      request.auditDetail = JSON.stringify(request.body);
      request.access.require('maintain', subjectOfScope(request.body));
      return policyToJson(db, await amendPolicy(services, request.body));
    },
  );
  app.delete(
    '/policies',
    {
      schema: {
        summary: 'Remove a policy, so that the level above holds',
        querystring: policyScopeShape,
      },
    },
    async ({ query, access }) => {
      access.require('maintain', subjectOfScope(query));
      await unsetPolicy(services, query);
      return query;
    },
  );

  app.get(
    '/tables/:table/optimizers',
    { schema: { summary: "A table's optimizers and their last runs", params, querystring } },
    async (request) =>
      optimizersOf(services, await catalogs.find(request.query.catalog, request.params.table)),
  );

  app.get(
    '/tables/:table/health',
    { schema: { summary: "Judge a table's shape", params, querystring } },
    async (request) => {
      const table = await catalogs.find(request.query.catalog, request.params.table);
      const rules = healthRulesOf(policyFinder(await listPolicies(db)), table);
      const storage = storageFor(request.access, own);
      const health = await tableHealth(storage, await catalogs.load(table), rules);
      return withOwnership(health, await ownerOfTable(services, table));
    },
  );

  for (const kind of OPTIMIZER_KINDS) {
    const body = z.strictObject({
      options: optionsShape(kind).default({}),
      dryRun: z.boolean().default(false),
      timeout: duration,
    });
    const summary = `Start a run of ${kind}. Its options are laid over those of the table's policy`;
    app.post(
      `/tables/:table/optimizers/${kind}/runs`,
      { schema: { summary, params, querystring, body } },
      async (request) => {
        const table = await catalogs.find(request.query.catalog, request.params.table);
        const { options: given, dryRun, timeout } = request.body;
        const plain = await optionsOverPolicy(db, table, kind, given);
        const options = checkOptions(kind, plain, (await catalogs.load(table)).metadata);
        const task = {
          kind,
          table: table.name,
          catalog: table.catalog || undefined,
          options,
          dryRun,
        };
        return runs.submit({
          task,
          tableId: table.id,
          timeoutMs: timeout,
          startedBy: request.access.name,
        });
      },
    );
  }

  const body = z.strictObject({ dryRun: z.boolean().default(false) });
  app.post(
    '/tables/:table/optimizers/orphans/restore',
    {
      schema: {
        summary: 'Start a run that brings quarantined files back',
        params,
        querystring,
        body,
      },
    },
    async (request) => {
      const table = await catalogs.find(request.query.catalog, request.params.table);
      const task = {
        kind: 'restore-orphans',
        table: table.name,
        catalog: table.catalog || undefined,
        ...request.body,
      } as const;
      return runs.submit({ task, tableId: table.id, startedBy: request.access.name });
    },
  );
}
