import pg from 'pg';
import { isPrimitive, type Type, typeText } from '../../../catalog/format/types.js';
import { type ConnectionSettings, defineConnector } from '../connections/connector.js';
import { postgresqlConnector, type Server } from './postgresql-session.js';
import { sqlClient } from './sql-client.js';
import { insertSql, type SqlDialect } from './sql-dialect.js';

const SERVER: Server = {
  defaultPort: 5432,
  fetchRows: 10_000,
  // Values in a user's `where` are escaped for standard strings.
  parameters: ['extra_float_digits TO 3', 'standard_conforming_strings TO on'],
};

const SQL_TYPES: Partial<Record<Type['kind'], string>> = {
  int: 'integer',
  long: 'bigint',
  float: 'real',
  double: 'double precision',
  string: 'text',
  unknown: 'text',
  timestamp_ns: 'timestamp',
  binary: 'bytea',
  fixed: 'bytea',
  variant: 'jsonb',
};

function typeSql(type: Type): string {
  if (type.kind === 'list' && type.element.type.kind !== 'binary')
    return `${typeSql(type.element.type)}[]`;
  return isPrimitive(type) ? (SQL_TYPES[type.kind] ?? typeText(type)) : 'jsonb';
}

export function withoutNul(text: string): string {
  if (!text.includes('\0')) return text;
  throw new Error('A text has a NUL character, which PostgreSQL cannot store');
}

const quoted = (text: string) => pg.escapeLiteral(withoutNul(text));

function literal(text: string, type: string): string {
  if (type === 'binary') return `decode(${quoted(text)}, 'hex')`;
  if (!type.startsWith('list') || !text.startsWith('[')) return quoted(text);
  // From JSON to an array's own text, without passing its numbers through doubles.
  const items = text.slice(1, -1).match(/"(?:[^"\\]|\\.)*"|[^,]+/g) ?? [];
  const element = (item: string) =>
    item.startsWith('"') ? `"${(JSON.parse(item) as string).replace(/["\\]/g, '\\$&')}"` : item;
  return quoted(`{${items.map(element).join()}}`);
}

const regclass = (table: readonly string[]) => quoted(table.map(pg.escapeIdentifier).join('.'));

export const postgresqlDialect = (settings: ConnectionSettings): SqlDialect => ({
  connect: postgresqlConnector(settings, SERVER),
  async shareSnapshot(first, others) {
    const [[snapshot] = []] = await first.rows('SELECT pg_export_snapshot()');
    for (const session of others)
      await session.rows(`SET TRANSACTION SNAPSHOT ${quoted(snapshot ?? '')}`);
  },
  quote: pg.escapeIdentifier,
  literal,
  partSql: (x, parts) => `(hashtext(${x}::text) & 2147483647) % ${parts}`,
  tablesSql: `SELECT table_schema, table_name FROM information_schema.tables
    WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY 1, 2`,
  // An index also lists the columns that it only includes, and the constraint does not.
  primaryKeySql: (table) => `SELECT a.attname
    FROM pg_constraint c, pg_attribute a, generate_series(1, 32) AS n
    WHERE c.conrelid = ${regclass(table)}::regclass AND c.contype = 'p'
      AND a.attrelid = c.conrelid AND a.attnum = c.conkey[n] ORDER BY n`,
  existsSql: (table) => `SELECT 1 FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relname = ${quoted(table.at(-1) ?? '')}
      AND ${table.length > 1 ? `n.nspname = ${quoted(table.at(-2) ?? '')}` : 'pg_table_is_visible(c.oid)'}`,
  typeSql,
  upsertSql(insert, key) {
    const changes = insert.columns
      .filter((x) => !key.includes(x))
      .map((x) => `${x} = excluded.${x}`);
    const action = changes.length > 0 ? `UPDATE SET ${changes.join()}` : 'NOTHING';
    return [`${insertSql(insert)} ON CONFLICT (${key.join()}) DO ${action}`];
  },
  commitsOnCreate: false,
  twoPhase: { checkSql: 'SET CONSTRAINTS ALL IMMEDIATE' },
});

export default defineConnector({ open: (settings) => sqlClient(postgresqlDialect(settings)) });
