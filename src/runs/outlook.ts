import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { nameOf } from '../../catalog/service/entries.js';
import type { EntryRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import type { Settings } from '../../config/settings.js';
import { OPTIMIZER_KINDS, type OptimizerKind } from '../../optimizers/option-list.js';
import {
  listPolicies,
  type MaintainedTable,
  type Policy,
  policyFinder,
} from '../../optimizers/policies.js';
import { nextFireMs } from '../../optimizers/triggers.js';
import type { Catalogs } from './catalogs.js';
import { loadSchedules, MAX_FAILURES } from './schedules.js';

/** What the scheduler will and will not fire. A stored schedule may be that of a policy which no longer holds. */

export interface OutlookParts {
  readonly db: Db;
  readonly settings: Pick<Settings, 'catalogs'>;
  readonly catalogs: Pick<Catalogs, 'pages'>;
}

/** Those of the other catalogs that have a policy, as last listed. */
async function remoteTables(
  { settings, catalogs }: OutlookParts,
  policies: readonly Policy[],
  nowMs: number,
) {
  const tables: MaintainedTable[] = [];
  for (const { name } of settings.catalogs)
    if (policies.some(({ enabled, catalog }) => enabled && catalog === name))
      for await (const page of catalogs.pages(name, nowMs)) tables.push(...page);
  return tables;
}

/** It starts from the failures, which are few, and not from the tables. */
export async function suspendedOptimizers(parts: OutlookParts, nowMs: number) {
  const { db } = parts;
  const failing = db.selectFrom('schedules').where('failures', '>=', MAX_FAILURES);
  const rows = await failing.selectAll().orderBy('table_id').orderBy('optimizer').execute();
  if (rows.length === 0) return [];
  const entries = await db
    .selectFrom('entries')
    .selectAll()
    .where('id', 'in', failing.select('table_id'))
    .execute();
  const policies = await listPolicies(db);
  const policyOf = policyFinder(policies);
  const tables = new Map(
    [
      ...entries.map((entry) => ({ id: entry.id, catalog: '', name: nameOf(entry) })),
      ...(await remoteTables(parts, policies, nowMs)),
    ].map((table) => [table.id, table]),
  );
  return rows.flatMap(({ table_id: id, optimizer, policy_set_at_ms: setAtMs }) => {
    const table = tables.get(id);
    const policy = table && policyOf(table, optimizer as OptimizerKind);
    return table && policy?.enabled && policy.setAtMs === setAtMs ? { table, optimizer } : [];
  });
}

/** For each policy, the earliest last firing among the tables that wait for it. */
async function firingsOf(
  { db, settings, catalogs }: OutlookParts,
  policies: readonly Policy[],
  nowMs: number,
) {
  const policyOf = policyFinder(policies);
  const firedAtMs = new Map<Policy, number>();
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
          if (failures < MAX_FAILURES)
            firedAtMs.set(policy, Math.min(atMs, firedAtMs.get(policy) ?? atMs));
        }
      // SQLite answers without leaving this thread, and requests are waiting.
      await setImmediate();
    }
  }
  return firedAtMs;
}

/** Changes with all that `firingsOf` reads, and with no commit. */
async function fingerprintOf(
  parts: OutlookParts,
  policies: readonly Policy[],
  entries: readonly EntryRow[],
  nowMs: number,
) {
  const { rows } = await sql`select count(*) || ' ' || sum(fired_at_ms) || ' ' ||
    sum(policy_set_at_ms) || ' ' || sum(failures) as sums from schedules`.execute(parts.db);
  const own = entries.map(({ id, namespace, name }) => [id, namespace, name]);
  const remote = (await remoteTables(parts, policies, nowMs)).map(({ id }) => id);
  return createHash('sha256')
    .update(JSON.stringify([rows, policies, own, remote]))
    .digest('hex');
}

/** Returns a function that says when policies are due, given all of Firn's own tables. It walks them only after a change. */
export function dueFinder(parts: OutlookParts) {
  let last: { fingerprint: string; firings: Map<Policy, number> } | undefined;
  return async (entries: readonly EntryRow[], nowMs: number) => {
    const policies = await listPolicies(parts.db);
    if (!policies.some(({ enabled }) => enabled)) return [];
    const fingerprint = await fingerprintOf(parts, policies, entries, nowMs);
    if (last?.fingerprint !== fingerprint)
      last = { fingerprint, firings: await firingsOf(parts, policies, nowMs) };
    // A policy is due when the first of its tables is. One that is overdue fires as soon as it can.
    return [...last.firings]
      .map(([policy, lastMs]) => ({
        policy,
        atMs: Math.max(nowMs, nextFireMs(policy.trigger, lastMs)),
      }))
      .sort((a, b) => a.atMs - b.atMs);
  };
}
