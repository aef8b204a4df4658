import { join } from 'node:path';
import { Kysely, SqliteAdapter, SqliteDialect, type SqliteStatement } from 'kysely';
import Database from 'libsql';
import { LRUCache } from 'lru-cache';
import { FirnError, problemOf } from '../../config/errors.js';
import { Remembered } from './remembered.js';
import type { Schema } from './schema.js';

/** SQLite can roll a schema change back, so a crash never leaves a migration half done. */
class TransactionalSqlite extends SqliteDialect {
  override createAdapter() {
    return Object.defineProperty(new SqliteAdapter(), 'supportsTransactionalDdl', { value: true });
  }
}

/** The operating system releases this lock when its holder dies, however it dies. */
export function lockDirectory(dataDir: string): () => void {
  const lock = new Database(join(dataDir, 'daemon.lock'));
  try {
    lock.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE');
  } catch (cause) {
    lock.close();
    if (!/locked/.test(problemOf(cause))) throw cause;
    throw new FirnError('DATA_DIR_IN_USE', `Another daemon or worker is using ${dataDir}`, {
      cause,
    });
  }
  return () => {
    lock.exec('ROLLBACK');
    lock.close();
  };
}

export function connectSqlite(path: string, { isSoleWriter = false } = {}): Kysely<Schema> {
  const sqlite = new Database(path);
  // FULL syncs the log at every commit: an acknowledged commit survives a power cut.
  sqlite.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA busy_timeout = 5000');
  const statements = new LRUCache<string, SqliteStatement>({ max: 256 });
  const prepare = (sql: string): SqliteStatement => {
    const statement = sqlite.prepare(sql);
    return {
      reader: statement.columns().length > 0,
      all: (values) => statement.all(values),
      run: (values) => statement.run(values),
      iterate: (values) => statement.iterate(values),
    };
  };
  // A pragma may take effect as it is prepared, so a statement that was kept would do nothing.
  const pragma = (sql: string): SqliteStatement => ({
    reader: false,
    all: () => [],
    iterate: () => [].values(),
    run: () => (sqlite.exec(sql), { changes: 0, lastInsertRowid: 0 }),
  });
  const remembered = new Remembered();
  const database = {
    close: () => void sqlite.close(),
    prepare(sql: string) {
      if (sql.startsWith('pragma ')) return pragma(sql);
      if (!sql.startsWith('select ')) remembered.noteChange();
      const statement = statements.get(sql) ?? prepare(sql);
      statements.set(sql, statement);
      return statement;
    },
  };
  const db = new Kysely<Schema>({ dialect: new TransactionalSqlite({ database }) });
  if (isSoleWriter) remembered.serve(db);
  return db;
}
