import { existsSync } from 'node:fs';
import { chmod, mkdir, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { type Kysely, Migrator, sql } from 'kysely';
import { FirnError, problemOf } from '../../config/errors.js';
import { isPostgres, MIGRATIONS } from './migrations.js';
import type { Schema } from './schema.js';
import { connectSqlite, lockDirectory } from './sqlite.js';

/** The database, or a transaction on it. */
export type Db = Kysely<Schema>;

export interface Store {
  readonly db: Db;
  close(): Promise<void>;
}

export interface StoreOptions {
  /** PostgreSQL's. Without it, the state is SQLite in the data directory. */
  readonly url?: string;
  /** Leaves the data directory to the daemon that may be using it. */
  readonly alongside?: boolean;
  /** The last migration to apply. */
  readonly version?: string;
}

export const sqlitePath = (dataDir: string) => join(dataDir, 'state.db');

export const movedMarkPath = (dataDir: string) => join(dataDir, 'state.moved');

export async function migrate(db: Db, version?: string): Promise<void> {
  const provider = { getMigrations: () => Promise.resolve(MIGRATIONS) };
  // Unless told, the migrator would take another schema's record of migrations for this one's.
  const current = isPostgres(db)
    ? await sql<{ name: string }>`select current_schema() as name`.execute(db)
    : undefined;
  const migrator = new Migrator({ db, provider, migrationTableSchema: current?.rows[0]?.name });
  const { error } = await (version ? migrator.migrateTo(version) : migrator.migrateToLatest());
  if (!error) return;
  const newer = /previously executed migration .* is missing/.test(problemOf(error));
  throw new Error(newer ? 'a newer release of Firn wrote it' : problemOf(error));
}

/** One that exists keeps its mode: other users' engines may reach the warehouse through it. */
async function makeDataDir(dataDir: string): Promise<void> {
  await mkdir(dirname(resolve(dataDir)), { recursive: true });
  await mkdir(dataDir, { recursive: true, mode: 0o700 });
}

/** The state holds jobs' sources and the audit log. SQLite gives its other files the same mode. */
async function keepPrivate(path: string): Promise<void> {
  // Closing a file that this process has open already would drop SQLite's locks on it.
  if (!existsSync(path)) await writeFile(path, '', { flag: 'a', mode: 0o600 });
  // Some file systems have no modes, and a file may be another user's.
  for (const ending of ['', '-wal', '-shm'])
    await chmod(path + ending, 0o600).catch(() => undefined);
}

/** For a write whose loss in a power cut does no harm: it returns without waiting for the disk. */
export function withoutSync(db: Db, write: (db: Db) => Promise<unknown>): Promise<void> {
  if (isPostgres(db))
    return db.transaction().execute(async (trx) => {
      await sql`set local synchronous_commit = off`.execute(trx);
      await write(trx);
    });
  return db.connection().execute(async (connection) => {
    await sql`pragma synchronous = normal`.execute(connection);
    await write(connection).finally(() => sql`pragma synchronous = full`.execute(connection));
  });
}

/** Opens the state, and takes a data directory that no other daemon or worker can then use. */
export async function openStore(
  dataDir: string,
  { url, alongside, version }: StoreOptions = {},
): Promise<Store> {
  let unlock: (() => void) | undefined;
  let db: Db | undefined;
  const close = async () => db?.destroy().finally(unlock) ?? unlock?.();
  try {
    await makeDataDir(dataDir);
    if (!url && existsSync(movedMarkPath(dataDir)))
      throw new FirnError(
        'INVALID_SETTING',
        `The state in ${dataDir} has moved to PostgreSQL, so it needs --state-url`,
      );
    if (!alongside) unlock = lockDirectory(dataDir);
    if (!url) await keepPrivate(sqlitePath(dataDir));
    db = url
      ? (await import('./postgres.js')).connectPostgres(url)
      : connectSqlite(sqlitePath(dataDir), { isSoleWriter: !alongside });
    await migrate(db, version);
    return { db, close };
  } catch (cause) {
    await close();
    if (cause instanceof FirnError) throw cause;
    const place = url ? 'the state in PostgreSQL' : sqlitePath(dataDir);
    throw new FirnError('STORAGE_FAILED', `Cannot open ${place}: ${problemOf(cause)}`, { cause });
  }
}
