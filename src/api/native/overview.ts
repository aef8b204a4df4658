import { setImmediate } from 'node:timers/promises';
import { tableNameText } from '../../../catalog/format/table-name.js';
import { listEntries, nameOf } from '../../../catalog/service/entries.js';
import type { Db } from '../../../catalog/store/store.js';
import { mapParallel } from '../../../config/collections.js';
import { parseDuration } from '../../../config/units.js';
import { OPTIMIZER_KINDS } from '../../../optimizers/option-list.js';
import {
  listPolicies,
  type MaintainedTable,
  type Policy,
  policyFinder,
} from '../../../optimizers/policies.js';
import { nextFireMs } from '../../../optimizers/triggers.js';
import type { Access } from '../../auth/access.js';
import { listDefinitions } from '../../definitions/store.js';
import { policyToJson } from '../../runs/policy-requests.js';
import { upkeepSince } from '../../runs/run-figures.js';
import { isoTime } from '../../runs/run-records.js';
import { loadSchedules, MAX_FAILURES } from '../../runs/schedules.js';
import type { Services } from '../../services.js';
import { TableSurvey } from '../../table-survey.js';
import { definitionToJson } from './definitions.js';
import { mayKnow } from './optimizers.js';
import type { App } from './shared.js';

const UPKEEP_MS = parseDuration('30d');
const SHOWN = 8;
const SHOWN_SUSPENDED = 100;

type Parts = Pick<Services, 'db' | 'settings'> & { catalogs: Pick<Services['catalogs'], 'pages'> };

/** Table by table, as the scheduler goes: a stored schedule may be that of a policy which no longer holds. */
export async function outlookOf({ db, settings, catalogs }: Parts, nowMs: number) {
  const policies = await listPolicies(db);
  const policyOf = policyFinder(policies);
  const firedAtMs = new Map<Policy, number>();
  const suspended: { table: MaintainedTable; optimizer: string }[] = [];
  for (const catalog of ['', ...settings.catalogs.map(({ name }) => name)]) {
    const kinds = OPTIMIZER_KINDS.filter((kind) =>
      policies.some((each) => each.enabled && each.catalog === catalog && each.optimizer === kind),
    );
    if (kinds.length === 0) continue;
    for await (const tables of catalogs.pages(catalog, nowMs)) {
      const scheduleOf = await loadSchedules(db, ...tables.map(({ id }) => id));
      for (const table of tables)
        for (const optimizer of kinds) {
          const policy = policyOf(table, optimizer);
          if (!policy?.enabled) continue;
          const { failures, fired_at_ms: atMs } = scheduleOf(table.id, policy);
          if (failures >= MAX_FAILURES) suspended.push({ table, optimizer });
          else firedAtMs.set(policy, Math.min(atMs, firedAtMs.get(policy) ?? atMs));
        }
      // SQLite answers without leaving this thread, and requests are waiting.
      await setImmediate();
    }
  }
  // A policy is due when the first of its tables is. One that is overdue fires as soon as it can.
  const due = [...firedAtMs]
    .map(([policy, lastMs]) => ({
      policy,
      atMs: Math.max(nowMs, nextFireMs(policy.trigger, lastMs)),
    }))
    .sort((a, b) => a.atMs - b.atMs);
  return { due, suspended };
}

async function nextRuns(db: Db, access: Access, due: readonly { policy: Policy; atMs: number }[]) {
  const policies = await mapParallel(due.slice(0, 25 * SHOWN), 4, async ({ policy, atMs }) => {
    const json = await policyToJson(db, policy);
    const name = json.level === 'table' ? (json.name ?? '') : json.name ? `${json.name}.*` : '*';
    return mayKnow(access, json)
      ? { kind: json.optimizer, name, catalog: json.catalog, at: isoTime(atMs) }
      : [];
  });
  const definitions = access.may('run-jobs')
    ? [...(await listDefinitions(db, 'trigger')), ...(await listDefinitions(db, 'crawler'))]
    : [];
  return [
    ...policies.flat(),
    ...definitions.map((each) => ({
      kind: each.kind,
      name: each.name,
      catalog: null,
      at: definitionToJson(each).nextFireAt,
    })),
  ]
    .flatMap(({ at, ...what }) => (at ? { ...what, at } : []))
    .sort((a, b) => (a.at < b.at ? -1 : 1))
    .slice(0, SHOWN);
}

async function overviewOf(services: Services, survey: TableSurvey, access: Access) {
  const { db } = services;
  const { due, suspended } = await outlookOf(services, Date.now());
  const entries = (await listEntries(db, 'table')).filter((entry) =>
    access.may('read', nameOf(entry)),
  );
  return {
    ...(await survey.of(entries)),
    suspended: suspended
      .filter(({ table }) => !table.catalog && access.may('read', table.name))
      .slice(0, SHOWN_SUSPENDED)
      .map(({ table, optimizer }) => ({ table: tableNameText(table.name), optimizer })),
    last30Days: await upkeepSince(db, access, Date.now() - UPKEEP_MS),
    next: await nextRuns(db, access, due),
  };
}

export type OverviewJson = Awaited<ReturnType<typeof overviewOf>>;

export function overviewRoutes(app: App, services: Services): void {
  const survey = new TableSurvey(services.catalog);
  const summary = 'Tables that need attention, what optimizers have done, and what runs next';
  const description = 'Each call examines more tables, until `examined` reaches `tables`.';
  app.get('/overview', { schema: { summary, description } }, ({ access }) =>
    overviewOf(services, survey, access),
  );
}
