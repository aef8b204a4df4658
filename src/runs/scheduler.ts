import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { sql } from 'kysely';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { findDoubt } from '../../catalog/service/ownership.js';
import type { ScheduleRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { OPTIMIZER_KINDS, type OptimizerKind } from '../../optimizers/option-list.js';
import { listPolicies, type Policy, policyFinder } from '../../optimizers/policies.js';
import { nextFireMs } from '../../optimizers/triggers.js';
import type { Catalogs, ListedTable } from './catalogs.js';
import { insertRun, type NewRun } from './run-records.js';
import { loadSchedules, MAX_FAILURES, saveSchedule } from './schedules.js';
import { totalsOf } from './table-totals.js';

export interface SchedulerParts {
  readonly db: Db;
  readonly catalogs: Pick<Catalogs, 'pages' | 'load'>;
  readonly timeoutMs: number;
}

/** How many times as long as a look took the scheduler then rests, so that many tables cost no more of a core than few. */
const [BUSY_REST, IDLE_REST] = [10, 1000];
/** For what no fingerprint shows, such as a rename into another policy. */
const LONGEST_REST_MS = 120_000;
const DOUBT_REST_MS = 1000;

/** From 0 to 100, by what the table's summary says: the worst tables are served first. */
function urgencyOf(kind: OptimizerKind, table: TableMetadata): number {
  const { excessFiles, deleteFiles } = totalsOf(table);
  const backlog =
    kind === 'compaction'
      ? excessFiles + deleteFiles
      : kind === 'orphans' || kind === 'statistics'
        ? 0
        : table.snapshots.size;
  return Math.min(100, 5 * Math.log2(Math.max(1, backlog)));
}

function isDue(
  { trigger }: Policy,
  schedule: ScheduleRow,
  { commits = 0 }: ListedTable,
  nowMs: number,
) {
  if (schedule.failures >= MAX_FAILURES) return false;
  return (
    nextFireMs(trigger, schedule.fired_at_ms) <= nowMs ||
    commits - schedule.commits >= (trigger.afterCommits ?? Infinity)
  );
}

/** Undefined for a table that has not changed since the optimizer last settled it. */
async function runFor(
  parts: SchedulerParts,
  table: ListedTable,
  policy: Policy,
  schedule: ScheduleRow,
  nowMs: number,
) {
  const isIdle = (location?: string) =>
    location === schedule.settled_location && nowMs < (schedule.revisit_at_ms ?? Infinity);
  if (isIdle(table.metadataLocation)) return undefined;
  let metadataLocation = '';
  let urgency = 0;
  try {
    const loaded = await parts.catalogs.load(table);
    metadataLocation = loaded.metadataLocation;
    urgency = urgencyOf(policy.optimizer, loaded.metadata);
  } catch {
    // The run will fail for the same reason, where people can see it.
  }
  if (isIdle(metadataLocation)) return undefined;
  const firing = { enabledAtMs: policy.setAtMs, metadataLocation };
  const task = {
    kind: policy.optimizer,
    table: table.name,
    catalog: table.catalog || undefined,
    options: policy.options,
    firing,
  };
  return { task, tableId: table.id, urgency, timeoutMs: parts.timeoutMs } satisfies NewRun;
}

interface Firing {
  readonly policy: Policy;
  readonly before: ScheduleRow;
  readonly after: ScheduleRow;
  readonly run?: NewRun;
}

/** A run and the record of its firing commit together. Of several daemons, the first fires. */
async function record(trx: Db, fired: readonly Firing[]): Promise<void> {
  const scheduleOf = await loadSchedules(trx, ...fired.map(({ before }) => before.table_id));
  for (const { before, after, run, policy } of fired) {
    if (!isDeepStrictEqual(scheduleOf(before.table_id, policy), before)) continue;
    await saveSchedule(trx, after);
    if (run) await insertRun(trx, run);
  }
}

/** Returns when the next of these tables is due by the clock. */
async function firePage(
  parts: SchedulerParts,
  policyOf: ReturnType<typeof policyFinder>,
  tables: readonly ListedTable[],
  nowMs: number,
) {
  const { db } = parts;
  const ids = tables.map(({ id }) => id);
  // In this order: a run that ends in between has then already updated its schedule.
  const runs = await db
    .selectFrom('runs')
    .select(['kind', 'table_id'])
    .where('table_id', 'in', ids)
    .where('ended_at_ms', 'is', null)
    .execute();
  const active = new Set(runs.map((run) => `${run.kind} ${run.table_id}`));
  const scheduleOf = await loadSchedules(db, ...ids);
  const fired: Firing[] = [];
  let nextMs = Infinity;
  for (const table of tables)
    for (const kind of OPTIMIZER_KINDS) {
      const policy = policyOf(table, kind);
      if (!policy?.enabled || active.has(`${kind} ${table.id}`)) continue;
      const before = scheduleOf(table.id, policy);
      const fires = isDue(policy, before, table, nowMs);
      if (before.failures < MAX_FAILURES)
        nextMs = Math.min(nextMs, nextFireMs(policy.trigger, fires ? nowMs : before.fired_at_ms));
      if (!fires) continue;
      const after = { ...before, fired_at_ms: nowMs, commits: table.commits ?? 0 };
      fired.push({ policy, before, after, run: await runFor(parts, table, policy, before, nowMs) });
    }
  if (fired.length > 0) await db.transaction().execute((trx) => record(trx, fired));
  return nextMs;
}

/** Queues a run for each policy that is due on one catalog, and returns when the next is due by the clock. */
export async function fireDuePolicies(
  parts: SchedulerParts,
  catalog: string,
  nowMs: number,
): Promise<number> {
  const policies = (await listPolicies(parts.db)).filter((policy) => policy.catalog === catalog);
  let nextMs = Infinity;
  if (!policies.some(({ enabled }) => enabled)) return nextMs;
  // Its commits would part the tables from the state that owns them. It looks again soon.
  if (await findDoubt(parts.db)) return nowMs + DOUBT_REST_MS;
  const policyOf = policyFinder(policies);
  for await (const tables of parts.catalogs.pages(catalog, nowMs)) {
    nextMs = Math.min(nextMs, await firePage(parts, policyOf, tables, nowMs));
    // SQLite answers without leaving this thread, and requests are waiting.
    await setImmediate();
  }
  return nextMs;
}

/** Changes with all but the clock that can make a policy due: tables, commits, policies and the ends of runs. */
async function fingerprintOf(db: Db): Promise<string> {
  const { rows } = await sql`select
    (select count(*) || ' ' || coalesce(sum(commits), 0) from entries) as tables,
    (select count(*) || ' ' || coalesce(sum(set_at_ms), 0) from policies) as policies,
    (select max(ended_at_ms) from runs) as runs`.execute(db);
  return JSON.stringify(rows);
}

/** For every tick of the clock. It looks at Firn's own tables only when something has changed or is due. */
export function ownScheduler(parts: SchedulerParts) {
  const never = { fingerprint: '', atMs: 0, dueAtMs: 0, restUntilMs: 0 };
  let last = never;
  return async (nowMs: number): Promise<void> => {
    // A clock that has stepped back voids what was worked out by it.
    if (nowMs < last.atMs) last = never;
    if (nowMs < Math.min(last.restUntilMs, last.dueAtMs)) return;
    const startMs = performance.now();
    const fingerprint = await fingerprintOf(parts.db);
    const looks = fingerprint !== last.fingerprint || nowMs >= last.dueAtMs;
    const dueAtMs = looks
      ? Math.min(nowMs + LONGEST_REST_MS, await fireDuePolicies(parts, '', nowMs))
      : last.dueAtMs;
    const restMs = (performance.now() - startMs) * (looks ? BUSY_REST : IDLE_REST);
    last = { fingerprint, atMs: nowMs, dueAtMs, restUntilMs: nowMs + Math.min(restMs, 10_000) };
  };
}
