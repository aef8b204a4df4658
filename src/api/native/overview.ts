import { tableNameText } from '../../../catalog/format/table-name.js';
import { listEntries, nameOf } from '../../../catalog/service/entries.js';
import { findDoubt } from '../../../catalog/service/ownership.js';
import type { Db } from '../../../catalog/store/store.js';
import { mapParallel } from '../../../config/collections.js';
import { parseDuration } from '../../../config/units.js';
import type { Policy } from '../../../optimizers/policies.js';
import type { Access } from '../../auth/access.js';
import { listDefinitions } from '../../definitions/store.js';
import { dueFinder, suspendedOptimizers } from '../../runs/outlook.js';
import { policyToJson } from '../../runs/policy-requests.js';
import { upkeepSince } from '../../runs/run-figures.js';
import { isoTime } from '../../runs/run-records.js';
import type { Services } from '../../services.js';
import { TableSurvey } from '../../table-survey.js';
import { definitionToJson } from './definitions.js';
import { mayKnow } from './optimizers.js';
import type { App } from './shared.js';

const UPKEEP_MS = parseDuration('30d');
const SHOWN = 8;
const SHOWN_SUSPENDED = 100;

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

async function overviewOf(
  services: Services,
  survey: TableSurvey,
  dueOf: ReturnType<typeof dueFinder>,
  access: Access,
) {
  const { db } = services;
  const all = await listEntries(db, 'table');
  const due = await dueOf(all, Date.now());
  const suspended = await suspendedOptimizers(services, Date.now());
  const entries = all.filter((entry) => access.may('read', nameOf(entry)));
  return {
    ...(await survey.of(entries)),
    doubt: (await findDoubt(db)) ?? null,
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
  const dueOf = dueFinder(services);
  const summary = 'Tables that need attention, what optimizers have done, and what runs next';
  const description = 'Each call examines more tables, until `examined` reaches `tables`.';
  app.get('/overview', { schema: { summary, description } }, ({ access }) =>
    overviewOf(services, survey, dueOf, access),
  );
}
