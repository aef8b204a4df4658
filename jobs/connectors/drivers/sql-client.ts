import { setTimeout as sleep } from 'node:timers/promises';
import { namespaceText } from '../../../catalog/format/table-name.js';
import type { ConnectorClient } from '../connections/connector.js';
import type { SqlDialect, SqlSession } from './sql-dialect.js';
import { JOURNAL_TABLE, sqlJournal } from './sql-journal.js';
import { readSql } from './sql-read.js';
import { writeSql } from './sql-write.js';

/** A session that is still busy with a query is closed without a rollback. */
const ROLLBACK_MS = 500;

/** A connector's client for any SQL database. */
export async function sqlClient(dialect: SqlDialect): Promise<ConnectorClient> {
  const main = await dialect.connect();
  const others: SqlSession[] = [];
  /** A read's transaction lasts until the next request, so that it can be read again. */
  const reading = new Set<SqlSession>();
  let isWriting = false;

  const endReading = async () => {
    for (const session of reading) await session.rows('ROLLBACK');
    reading.clear();
  };
  const beginReading = async (sessions: readonly SqlSession[]) => {
    await endReading();
    for (const session of sessions) {
      await session.begin('read');
      reading.add(session);
    }
  };
  const beginWriting = async () => {
    await endReading();
    if (!isWriting) await main.begin('write');
    isWriting = true;
    return main;
  };
  const commit = async () => {
    await main.rows('COMMIT');
    isWriting = false;
  };
  return {
    async tables() {
      await beginReading([main]);
      return (await main.rows(dialect.tablesSql))
        .filter((parts) => parts.at(-1) !== JOURNAL_TABLE)
        .map((parts) => namespaceText(parts.map(String)));
    },
    async read(request) {
      while (others.length < request.partitions - 1) others.push(await dialect.connect());
      const helpers = others.slice(0, request.partitions - 1);
      await beginReading([main, ...helpers]);
      if (helpers.length > 0) await dialect.shareSnapshot?.(main, helpers);
      return readSql(dialect, [main, ...helpers], request);
    },
    write: async (request) => writeSql(dialect, await beginWriting(), request),
    commit,
    journal: dialect.twoPhase && sqlJournal(dialect, beginWriting, commit),
    async close() {
      // A pooler discards the server's connection of a client that leaves inside a transaction.
      const ended = endReading().catch(() => undefined);
      await Promise.race([ended, sleep(ROLLBACK_MS, undefined, { ref: false })]);
      await Promise.allSettled([main, ...others].map((each) => each.close()));
    },
  };
}
