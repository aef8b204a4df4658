import { type Kysely, sql } from 'kysely';
import { FirnError } from '../../config/errors.js';
import { forgetAnnotations, THE_STATE } from './annotations.js';
import { isPostgres, MIGRATIONS } from './migrations.js';
import type { Schema } from './schema.js';
import { type Db, migrate, type Store } from './store.js';

/** A backup is lines of JSON that either database takes: a header, pages of rows, and their count. */

type Row = Record<string, string | number | null>;
type AnyDb = Kysely<Record<string, Row>>;
export type BackupLine = { firnState: string } | { table: string; rows: Row[] } | { end: number };

/** Each table with its key. Those left out describe processes that will be gone. */
const KEYS: Record<Exclude<keyof Schema, 'nodes' | 'holds'>, string[]> = {
  namespaces: ['key'],
  entries: ['id'],
  folders: ['entry_id', 'folder'],
  borrowed_folders: ['entry_id', 'folder'],
  unlanded_commits: ['table_key', 'location'],
  unrecorded_names: ['id'],
  dropped_tables: ['id'],
  idempotency_keys: ['key'],
  policies: ['catalog', 'level', 'subject', 'optimizer'],
  schedules: ['table_id', 'optimizer'],
  jobs: ['name'],
  runs: ['id'],
  bookmark_commits: ['job', 'version'],
  bookmark_entries: ['job', 'version', 'source', 'key'],
  lineage: ['job', 'source', 'target'],
  definitions: ['kind', 'name'],
  applied: ['kind', 'name'],
  external_tables: ['id'],
  crawls: ['crawler'],
  converted_tables: ['location'],
  run_logs: ['run_id', 'end_offset'],
  credentials: ['id'],
  audit: ['id'],
  notices: ['id'],
  annotations: ['kind', 'subject', 'key'],
};

const PAGE_ROWS = 100;

async function* pagesOf(db: AnyDb, table: string, key: readonly string[]) {
  const columns = sql.join(key.map((column) => sql.ref(column)));
  const all = db.selectFrom(table).selectAll().orderBy(columns).limit(PAGE_ROWS);
  for (let rows = await all.execute(), last; (last = rows.at(-1));) {
    yield rows;
    const values = sql.join(key.map((column) => last?.[column]));
    rows = await all.where(sql<boolean>`(${columns}) > (${values})`).execute();
  }
}

/** The state as of one moment. Writers go on meanwhile. */
export async function* backUp(db: Db): AsyncGenerator<BackupLine> {
  const start = db.startTransaction();
  const trx = await (isPostgres(db) ? start.setIsolationLevel('repeatable read') : start).execute();
  try {
    yield { firnState: Object.keys(MIGRATIONS).at(-1) ?? '' };
    let end = 0;
    for (const [table, key] of Object.entries(KEYS))
      for await (const rows of pagesOf(trx as unknown as AnyDb, table, key)) {
        end += rows.length;
        yield { table, rows };
      }
    yield { end };
  } finally {
    await trx.rollback().execute();
  }
}

const refusal = (problem: string) => new FirnError('INVALID_INPUT', problem);

async function requireEmpty(db: Db): Promise<void> {
  for (const table of [
    'namespaces',
    'dropped_tables',
    'jobs',
    'definitions',
    'credentials',
  ] as const)
    if (await db.selectFrom(table).selectAll().limit(1).executeTakeFirst())
      throw refusal(`The state to restore into is not empty: it has ${table.replace('_', ' ')}`);
}

/** Fills an empty store, wholly or not at all, and returns the number of rows. `finish` commits with them. */
export async function restore(
  lines: AsyncIterable<BackupLine>,
  open: (version?: string) => Promise<Store>,
  finish?: (trx: Db) => Promise<void>,
): Promise<number> {
  const source = lines[Symbol.asyncIterator]();
  const next = async () => ((await source.next()).value ?? {}) as BackupLine;
  const header = await next();
  if (!('firnState' in header)) throw refusal("The file is not a backup of Firn's state");
  if (!Object.hasOwn(MIGRATIONS, header.firnState))
    throw refusal('A newer release of Firn made the backup');
  let store: Store | undefined;
  try {
    store = await open(header.firnState);
    const count = await store.db.transaction().execute(async (trx) => {
      await requireEmpty(trx);
      // A daemon that has started on the empty state has noted its own place.
      if (finish) await forgetAnnotations(trx, THE_STATE);
      for (let [rows, line] = [0, await next()]; ; line = await next()) {
        if ('end' in line && line.end === rows) {
          await finish?.(trx);
          return rows;
        }
        if (!('table' in line)) throw refusal('The backup is cut short');
        await (trx as unknown as AnyDb).insertInto(line.table).values(line.rows).execute();
        rows += line.rows.length;
      }
    });
    await migrate(store.db);
    return count;
  } finally {
    await source.return?.();
    await store?.close();
  }
}
