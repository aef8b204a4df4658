import { parseNameParts } from '../../../catalog/format/table-name.js';
import type { Row } from '../../frame/rows.js';
import { bracketed, named } from '../../frame/values.js';
import type { ReadRequest, ReadResult, Selection } from '../connections/connector.js';
import type { Cells, SqlColumn, SqlDialect, SqlSession } from './sql-dialect.js';
import { filterSql } from './sql-filter.js';

export const tableSql = (dialect: SqlDialect, table: string) =>
  parseNameParts(table)
    .map((part) => dialect.quote(part))
    .join('.');

export async function primaryKeyOf(dialect: SqlDialect, session: SqlSession, table?: string) {
  if (table === undefined) return [];
  return (await session.rows(dialect.primaryKeySql(parseNameParts(table)))).flat().map(String);
}

function columnsNamed(columns: readonly SqlColumn[], names: readonly string[], option: string) {
  if (names.length === 0) throw new Error(`There is no primary key, so ${option} must be given`);
  return names.map((name) => {
    const column = named(columns, name);
    if (column) return column;
    throw new Error(`There is no column ${name} for ${option}`);
  });
}

const textSql = (dialect: SqlDialect, { name, select }: SqlColumn) =>
  select?.(dialect.quote(name)) ?? dialect.quote(name);

/** Rows whose keys come after these values. Spelled out, so that an index serves it. */
function pastSql(dialect: SqlDialect, keys: readonly SqlColumn[], values: Cells, beyond: string) {
  const compared = (operator: string) =>
    keys.map(
      ({ name, type }, index) =>
        `${dialect.quote(name)} ${operator} ${dialect.literal(values[index] ?? '', type)}`,
    );
  const cases = compared(beyond).map((last, index) => [...compared('=').slice(0, index), last]);
  return `(${cases.map((each) => each.join(' AND ')).join(' OR ')})`;
}

/** The upper bound is fixed first, so that all parts agree on it. */
async function rangeOf(
  dialect: SqlDialect,
  session: SqlSession,
  from: string,
  keys: readonly SqlColumn[],
  { order, after }: NonNullable<ReadRequest['bookmark']>,
) {
  const names = keys.map(({ name }) => dialect.quote(name));
  const nulls = names.map((name) => `${name} IS NULL`).join(' OR ');
  if ((await session.rows(`SELECT 1 ${from} AND (${nulls}) LIMIT 1`)).length > 0)
    throw new Error(
      `A row has no value in ${names.join(' or ')}, so a bookmark would never read it`,
    );
  const [beyond, newestFirst] = order === 'asc' ? ['>', 'DESC'] : ['<', 'ASC'];
  const lower = after ? pastSql(dialect, keys, JSON.parse(after) as Cells, beyond) : '1 = 1';
  const [last] = await session.rows(
    `SELECT ${keys.map((key) => textSql(dialect, key)).join(', ')} ${from} AND ${lower}
    ORDER BY ${names.map((name) => `source.${name} ${newestFirst}`).join(', ')} LIMIT 1`,
  );
  if (!last) return { condition: '1 = 0' };
  return {
    condition: `${lower} AND NOT ${pastSql(dialect, keys, last, beyond)}`,
    position: JSON.stringify(last),
  };
}

async function* rowsOf(batches: AsyncIterable<readonly Cells[]>, columns: readonly SqlColumn[]) {
  const lists = columns.map(({ type }) => type.startsWith('list'));
  for await (const batch of batches)
    yield batch.map((cells) => {
      const row = Object.create(null) as Row;
      for (const [index, { name }] of columns.entries()) {
        const cell = cells[index];
        row[name] = cell && lists[index] ? JSON.parse(cell) : cell;
      }
      return row;
    });
}

/** There is one session for each part, and each is inside its transaction. */
export async function readSql(
  dialect: SqlDialect,
  sessions: readonly [SqlSession, ...SqlSession[]],
  { table, query, where, hashField, bookmark, sample }: ReadRequest,
): Promise<ReadResult> {
  if (table !== undefined && query !== undefined)
    throw new Error('Give a table or a query, not both');
  const [first] = sessions;
  const source = table ? tableSql(dialect, table) : bracketed(query?.replace(/[;\s]+$/, '') ?? '');
  const from = `FROM ${source} AS source WHERE ${bracketed(where ?? '1 = 1')}`;
  const columns = await first.describe(`SELECT * ${from}`);
  const keyed = async (given: readonly string[] | undefined, option: string) =>
    columnsNamed(columns, given ?? (await primaryKeyOf(dialect, first, table)), option);

  const range =
    bookmark &&
    (await rangeOf(dialect, first, from, await keyed(bookmark.keys, 'bookmarkKeys'), bookmark));
  const [hashed] =
    sessions.length > 1 ? await keyed(hashField ? [hashField] : undefined, 'hashField') : [];
  const select = (selection?: Selection) => {
    const wanted = columns.filter(({ name }) => !selection || named(selection.fields, name));
    const selected = wanted.map((column) => textSql(dialect, column)).join(', ') || '1';
    const filter = selection && filterSql(dialect, columns, selection);
    const limit = sample === undefined ? '' : ` LIMIT ${sample}`;
    const parts = sessions.map((session, index) => {
      const share =
        hashed &&
        `COALESCE(${dialect.partSql(dialect.quote(hashed.name), sessions.length)}, 0) = ${index}`;
      const rest = [from, range?.condition, filter, share].filter(Boolean).join(' AND ');
      return rowsOf(session.batches(`SELECT ${selected} ${rest}${limit}`), wanted);
    });
    return { parts, isWhole: filter === undefined && wanted.length === columns.length };
  };
  return { columns, parts: select().parts, position: range?.position, select };
}
