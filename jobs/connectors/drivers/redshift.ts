import { isPrimitive, type Type } from '../../../catalog/format/types.js';
import { type ConnectionSettings, defineConnector } from '../connections/connector.js';
import { postgresqlConnector, type Server } from './postgresql-session.js';
import { postgresqlDialect, withoutNul } from './postgresql.js';
import { sqlClient } from './sql-client.js';
import { insertSql, type SqlColumn, type SqlDialect } from './sql-dialect.js';
import { isPlainText } from './sql-filter.js';

/** Redshift speaks PostgreSQL's protocol, and lacks many of its types and statements. */

const SERVER: Server = {
  defaultPort: 5439,
  // A cluster of one node fetches no more at once.
  fetchRows: 1000,
  parameters: ['extra_float_digits TO 2'],
};

/** Its `text` holds 256 bytes. */
const LONGEST_TEXT = 'varchar(65535)';

const SQL_TYPES: Partial<Record<Type['kind'], string>> = {
  string: LONGEST_TEXT,
  unknown: LONGEST_TEXT,
  variant: LONGEST_TEXT,
  uuid: 'char(36)',
  binary: 'varbyte',
  fixed: 'varbyte',
};

/** A backslash always begins an escape. */
const quoted = (text: string) => `'${withoutNul(text).replace(/['\\]/g, '$&$&')}'`;

/** It ignores trailing spaces, and may ignore case, so of text only `=` is sure to keep every match. */
function withComparison(column: SqlColumn): SqlColumn {
  const { type, compare } = column;
  if (/^(int|long|decimal|date|timestamp)/.test(type) || !compare) return column;
  const isSafe = (operator: string, text: string) =>
    type === 'string' && operator === '=' && isPlainText(text);
  return {
    ...column,
    compare: (x, operator, text) => (isSafe(operator, text) ? `${x} = '${text}'` : undefined),
  };
}

function dialectOf(settings: ConnectionSettings): SqlDialect {
  const base = postgresqlDialect(settings);
  const connect = postgresqlConnector(settings, SERVER);
  return {
    ...base,
    async connect() {
      const session = await connect();
      const describe = async (sql: string) => (await session.describe(sql)).map(withComparison);
      return { ...session, describe };
    },
    shareSnapshot: undefined,
    literal: (text, type) => (type === 'binary' ? `from_hex(${quoted(text)})` : quoted(text)),
    partSql: (x, parts) => `MOD(STRTOL(LEFT(MD5(${x}::text), 7), 16), ${parts})`,
    typeSql: (type, isKey) =>
      isPrimitive(type) ? (SQL_TYPES[type.kind] ?? base.typeSql(type, isKey)) : LONGEST_TEXT,
    // It has no ON CONFLICT, and does not enforce keys.
    upsertSql(insert, key) {
      const { table, columns } = insert;
      const staged = 'firn_upsert';
      const names = columns.join(', ');
      const matches = key.map((x) => `${table}.${x} = ${staged}.${x}`).join(' AND ');
      const changes = columns.filter((x) => !key.includes(x)).map((x) => `${x} = ${staged}.${x}`);
      return [
        `CREATE TEMPORARY TABLE ${staged} AS SELECT ${names} FROM ${table} WHERE 1 = 0`,
        insertSql({ ...insert, table: staged }),
        ...(changes.length > 0
          ? [`UPDATE ${table} SET ${changes.join()} FROM ${staged} WHERE ${matches}`]
          : []),
        `DELETE FROM ${staged} USING ${table} WHERE ${matches}`,
        `INSERT INTO ${table} (${names}) SELECT ${names} FROM ${staged}`,
        `DROP TABLE ${staged}`,
      ];
    },
    twoPhase: undefined,
  };
}

export default defineConnector({ open: (settings) => sqlClient(dialectOf(settings)) });
