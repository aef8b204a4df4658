import { parseType } from '../../../catalog/format/column-syntax.js';
import { parseNameParts } from '../../../catalog/format/table-name.js';
import { packBy, sumOf } from '../../../config/collections.js';
import { toJson } from '../../frame/rows.js';
import { named } from '../../frame/values.js';
import type { ConnectorColumn, WriteRequest } from '../connections/connector.js';
import { plainDecimal } from '../connections/value-types.js';
import { lastOfEachKey } from './repeated-keys.js';
import { insertSql, type SqlColumn, type SqlDialect, type SqlSession } from './sql-dialect.js';
import { primaryKeyOf, tableSql } from './sql-read.js';

/** Of the values in one statement. More would be no faster. */
const VALUES_BYTES = 1_000_000;

/** A database would store these without a word, and not as they are. */
function wouldChange(text: string, { type, scale }: SqlColumn): boolean {
  if (type === 'date') return /[T ](?!00:00:00(\+00:00)?$)\d/.test(text);
  if (scale === undefined) return false;
  return (/\.(\d*?)0*(?!\d)/.exec(plainDecimal(text))?.[1]?.length ?? 0) > scale;
}

const FLOATING = /^(?:list<)?(float|double)/;

/** A fraction has no exact binary form, so the nearest is what its writer means. A whole number has one, or none. */
function changesWholeNumber(value: unknown, from: string, to: string): boolean {
  const kind = FLOATING.exec(to)?.[1];
  if (!kind || FLOATING.test(from)) return false;
  if (Array.isArray(value)) return value.some((each) => changesWholeNumber(each, from, to));
  const text = String(value).trim();
  if (!/^[+-]?\d+$/.test(text)) return false;
  const stored = kind === 'float' ? Math.fround(Number(text)) : Number(text);
  return !Number.isFinite(stored) || BigInt(stored) !== BigInt(text);
}

const scalarText = (value: unknown) => (Object.is(value, -0) ? '-0' : String(value));

function literalOf(
  dialect: SqlDialect,
  value: unknown,
  from: ConnectorColumn,
  to: SqlColumn,
): string {
  if (value === null || value === undefined) return 'NULL';
  const text = typeof value === 'object' ? toJson(value) : scalarText(value);
  if (wouldChange(text, to) || changesWholeNumber(value, from.type, to.type))
    throw new Error(`The value ${text} does not fit ${to.name} (${to.type}) without rounding`);
  const isBytes = /^(binary|fixed)/.test(from.type);
  if (to.type === 'binary' && !isBytes)
    return dialect.literal(Buffer.from(text).toString('hex'), to.type);
  return dialect.literal(text, isBytes ? 'binary' : to.type);
}

async function createMissing(dialect: SqlDialect, session: SqlSession, request: WriteRequest) {
  const { table, columns, key = [], create } = request;
  if (!create || (await session.rows(dialect.existsSql(parseNameParts(table)))).length > 0) return;
  const definitions = columns.map(
    ({ name, type }) =>
      `${dialect.quote(name)} ${dialect.typeSql(typeOf(type), key.includes(name))}`,
  );
  if (key.length > 0)
    definitions.push(`PRIMARY KEY (${key.map((name) => dialect.quote(name)).join(', ')})`);
  const creator = dialect.commitsOnCreate ? await dialect.connect() : session;
  try {
    await creator.rows(`CREATE TABLE ${tableSql(dialect, table)} (${definitions.join(', ')})`);
  } finally {
    if (creator !== session) await creator.close();
  }
}

/** What is nested inside a struct or a map makes no difference: it is stored as JSON. */
function typeOf(text: string) {
  if (/^list<[^<]*>$/.test(text) || !text.includes('<')) return parseType(text);
  return { kind: 'variant' } as const;
}

async function requireTransactions(dialect: SqlDialect, session: SqlSession, table: string) {
  const sql = dialect.twoPhase?.untransactedSql?.(parseNameParts(table));
  const [[engine] = []] = sql ? await session.rows(sql) : [];
  if (engine)
    throw new Error(
      `Cannot write ${table} exactly once: its engine, ${engine}, has no transactions`,
    );
}

/** Inside the session's transaction, with many rows to a statement. */
export async function writeSql(dialect: SqlDialect, session: SqlSession, request: WriteRequest) {
  const { table, columns, mode } = request;
  await createMissing(dialect, session, request);
  if (request.exactlyOnce) await requireTransactions(dialect, session, table);
  const target = tableSql(dialect, table);
  const own = await session.describe(`SELECT * FROM ${target}`);
  const pairs = columns.map((from) => {
    const to = named(own, from.name);
    if (to) return { from, to };
    throw new Error(`${table} has no column ${from.name}`);
  });
  const names = pairs.map(({ to }) => dialect.quote(to.name));
  const key =
    mode === 'upsert' ? (request.key ?? (await primaryKeyOf(dialect, session, table))) : [];
  if (mode === 'upsert') await requireKey(dialect, session, request, key);
  const keyNames = key.map((name) => dialect.quote(named(own, name)?.name ?? name));
  const keyIndexes = keyNames.map((name) => names.indexOf(name));
  const keyOf = (row: readonly string[]) =>
    keyIndexes.map((index) => (row[index] === 'NULL' ? null : (row[index] ?? null)));
  const valuesBytes = Math.min(VALUES_BYTES, (session.maxStatementBytes ?? Infinity) / 2);

  if (mode === 'overwrite') await session.rows(`DELETE FROM ${target}`);
  for await (const batch of request.batches) {
    const all = batch.map((row) =>
      pairs.map(({ from, to }) => literalOf(dialect, row[from.name], from, to)),
    );
    const kept = mode === 'upsert' ? lastOfEachKey(all, keyOf) : all;
    const sizeOf = (row: readonly string[]) => sumOf(row, (text) => Buffer.byteLength(text) + 3);
    for (const rows of packBy(kept, valuesBytes, sizeOf)) {
      const insert = { table: target, columns: names, rows };
      for (const sql of mode === 'upsert'
        ? dialect.upsertSql(insert, keyNames)
        : [insertSql(insert)])
        await session.rows(sql);
    }
  }
}

/** MySQL matches on the table's own keys whatever it is told, and on none it would only append. */
async function requireKey(
  dialect: SqlDialect,
  session: SqlSession,
  { table, columns }: WriteRequest,
  key: readonly string[],
) {
  const spelled = (names: readonly string[]) =>
    names
      .map((name) => name.toLowerCase())
      .sort()
      .join(', ');
  const primary = await primaryKeyOf(dialect, session, table);
  if (primary.length === 0 || spelled(primary) !== spelled(key))
    throw new Error(
      `An upsert goes by the primary key, and that of ${table} is ${spelled(primary) || 'missing'}`,
    );
  const absent = key.find((name) => !named(columns, name));
  if (absent !== undefined) throw new Error(`The rows have no column ${absent} for the key`);
}
