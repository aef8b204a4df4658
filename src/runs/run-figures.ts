import { sql } from 'kysely';
import { isPostgres } from '../../catalog/store/migrations.js';
import type { Db } from '../../catalog/store/store.js';
import { groupBy, sumOf } from '../../config/collections.js';
import type { Access } from '../auth/access.js';
import { maySee } from '../auth/run-access.js';
import { isoTime } from './run-records.js';

/** Sums over many runs, which the database makes. Each counts only what its caller may see. */

/** Blank for an administrator, who sees all runs, so that they make few groups. */
const columnsToJudge = (access: Access) =>
  (['target', 'table_id', 'started_by'] as const).map((name) =>
    (access.isAdmin ? sql.lit<string>('') : sql.ref<string>(name)).as(name),
  );

export interface CountFilter {
  readonly sinceMs: number;
  readonly beforeMs: number;
  readonly stepMs: number;
  readonly kind?: string;
  readonly target?: string;
}

/** By state, for each step of time from `sinceMs` in which a run was created. */
export async function countRuns(
  db: Db,
  access: Access,
  { sinceMs, beforeMs, stepMs, ...wanted }: CountFilter,
) {
  const step = sql<number>`(created_at_ms - ${sql.lit(sinceMs)}) / ${sql.lit(stepMs)}`;
  const rows = await db
    .selectFrom('runs')
    .select([
      'state',
      'kind',
      ...columnsToJudge(access),
      step.as('step'),
      db.fn.countAll<number>().as('count'),
    ])
    .where('created_at_ms', '>=', sinceMs)
    .where('created_at_ms', '<', beforeMs)
    .where((row) => row.and(wanted))
    .groupBy(sql`1, 2, 3, 4, 5, 6`)
    .execute();
  return [
    ...groupBy(
      rows.filter((row) => maySee(access, row)),
      (row) => row.step,
    ),
  ]
    .sort(([a], [b]) => a - b)
    .map(([index, own]) => ({
      from: isoTime(sinceMs + index * stepMs),
      counts: Object.fromEntries(
        [...groupBy(own, ({ state }) => state)].map(([state, some]) => [
          state,
          sumOf(some, ({ count }) => count),
        ]),
      ),
    }));
}

export type RunCountsJson = Awaited<ReturnType<typeof countRuns>>;

/** What optimizers have done since a time. Dry runs are left out. */
export async function upkeepSince(db: Db, access: Access, sinceMs: number) {
  const metric = (name: string) =>
    isPostgres(db)
      ? sql<number | null>`sum((report::json -> 'metrics' ->> ${sql.lit(name)})::float8)`
      : sql<number | null>`sum(report -> 'metrics' ->> ${sql.lit(name)})`;
  const rows = await db
    .selectFrom('runs')
    .select([
      'kind',
      ...columnsToJudge(access),
      metric('bytesDeleted').as('bytes'),
      metric('filesRewritten').as('files'),
    ])
    .where('ended_at_ms', '>=', sinceMs)
    .where('kind', 'in', ['compaction', 'retention', 'orphans', 'purge'])
    .where('task', 'not like', '%"dryRun":true%')
    .groupBy(sql`1, 2, 3, 4`)
    .execute();
  const shown = rows.filter((row) => maySee(access, row));
  return {
    bytesReclaimed: sumOf(shown, ({ bytes }) => bytes ?? 0),
    filesCompacted: sumOf(shown, ({ files }) => files ?? 0),
  };
}
