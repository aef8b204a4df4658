import { valueSql } from '../../../catalog/engine/engine-values.js';
import { parsePrimitiveType, type PrimitiveType } from '../../../catalog/format/types.js';
import { type Value, valueKey } from '../../../catalog/format/values.js';
import { required } from '../../../config/errors.js';
import type { Random } from '../random.js';

/** Rows as plain objects, and filters as plain functions, which skip nothing. */

export type Row = Readonly<Record<string, Value | null>>;

export interface ModelColumn {
  /** The key in a row, which is also the SQL that reads the column. */
  readonly name: string;
  readonly type: PrimitiveType;
  readonly values: readonly Value[];
}

const column = (name: string, type: string, values: readonly Value[]): ModelColumn => ({
  name,
  type: required(parsePrimitiveType(type), type),
  values,
});

const hex = (...texts: string[]) => texts.map((text) => Buffer.from(text, 'hex'));

const FLOATS = [-Infinity, -1.5, -0, 0, 0.25, Infinity, NaN];
const BYTES = hex('', '00', '41', '5c78', '7f', '80', '9c01', 'ff'.repeat(17));
const UUIDS = hex(...['00', '7f', '80', 'ff'].map((byte) => byte.repeat(16)));
const TEXTS = ['', 'Adam', 'Zoe', 'Émile', 'aÉ', 'ab', '\uFFFD', '😀', `${'é'.repeat(16)}z`];

export const PARTITION = column('p', 'int', [0, 1]);

export const TOP_COLUMNS = [
  PARTITION,
  column('flag', 'boolean', [false, true]),
  column('i', 'int', [-2147483647, -1, 0, 1, 256, 2147483647]),
  column('l', 'long', [-(2n ** 62n), -1n, 0n, 2n ** 53n, 2n ** 53n + 1n]),
  column('f', 'float', FLOATS),
  column('d', 'double', FLOATS),
  column('price', 'decimal(9, 2)', [-128n, 0n, 5n, 128n, 999_999_999n]),
  column('total', 'decimal(38, 2)', [-(10n ** 37n), -128n, 0n, 5n, 128n, 10n ** 37n]),
  column('born', 'date', [-1, 0, 19_782]),
  column('seen', 'timestamp', [-1n, 0n, 1_700_000_000_000_001n]),
  column('s', 'string', TEXTS),
  column('b', 'binary', BYTES),
  column('x', 'fixed[2]', hex('0000', '4142', '7fff', '8000', '9c01')),
  column('u', 'uuid', UUIDS),
];

export const COLUMNS = [
  ...TOP_COLUMNS,
  column('n.b', 'binary', BYTES),
  column('n.d', 'double', FLOATS),
  column('items[1].sku', 'int', [1, 2, 3]),
];

/** Each column takes a few of its values, so that files differ in their bounds and filters. */
export function randomRows(random: Random, firstId: number, count: number): Row[] {
  const pools = COLUMNS.map(({ name, values }) => {
    const pool = Array.from({ length: 1 + random.below(4) }, () =>
      name !== 'p' && random.below(5) === 0 ? null : random.pick(values),
    );
    return [name, name === 'p' ? pool.slice(0, 1) : pool] as const;
  });
  return Array.from({ length: count }, (_, index) => ({
    ...Object.fromEntries(pools.map(([name, pool]) => [name, random.pick(pool)])),
    id: BigInt(firstId + index),
    padding: random.below(12) === 0 ? 40 + random.below(60) : 0,
  }));
}

/** A few rows hold most of the bytes, in text that does not compress. */
const paddingSql = (id: string, blocks: string) =>
  `coalesce(array_to_string(list_transform(range(${blocks}), lambda k: md5(${id} || '-' || k)), ''), '')`;

/** `asItems` makes the list from its one number. */
export function rowsSql(
  rows: readonly Row[],
  asItems = (sku: string) => `[{sku: ${sku}}]`,
): string {
  const tuples = rows.map((row) => {
    const values = COLUMNS.map(({ name, type }) => valueSql(type, row[name] ?? null));
    return `(${[...values, row.id, row.padding].join(', ')})`;
  });
  const names = TOP_COLUMNS.map(({ name }) => name).join(', ');
  return `SELECT ${names}, id::BIGINT AS id, ${paddingSql('id', 'blocks')} AS padding,
      CASE WHEN nb IS NOT NULL OR nd IS NOT NULL THEN {b: nb, d: nd} END AS n, ${asItems('sku')} AS items
    FROM (VALUES ${tuples.join(', ')}) AS given(${names}, nb, nd, sku, id, blocks)`;
}

/** What to select so that `rowText` can be compared with it. */
export const READ_BACK = [...COLUMNS.map(({ name }) => name), 'id', '(length(padding) // 32)::INT'];

export const rowText = (row: Row) =>
  [...COLUMNS.map(({ name }) => row[name]), row.id, row.padding]
    .map((value) => valueKey(value ?? null))
    .join();

/** SQL's order: bytes are unsigned, -0 equals 0, and NaN equals itself and is above all else. */
function compare(a: Value, b: Value): number {
  if (typeof a === 'string' || a instanceof Uint8Array) {
    return Buffer.compare(Buffer.from(a), Buffer.from(b as string));
  }
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  return a < b ? -1 : a > b ? 1 : 0;
}

export interface Filter {
  readonly sql: string;
  readonly matches: (row: Row) => boolean;
}

const COMPARISONS = Object.entries<(order: number) => boolean>({
  '=': (order) => order === 0,
  '<>': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
});

/** One condition on one column. Most are equalities, which bloom filters answer. */
export function randomCondition(random: Random, { name, type, values }: ModelColumn): Filter {
  const [first, second] = [random.pick(values), random.pick(values)];
  const [a, b] = [valueSql(type, first), valueSql(type, second)];
  const on = (sql: string, holds: (value: Value) => boolean, ofNull = false): Filter => ({
    sql: `${name} ${sql}`,
    matches: ({ [name]: value = null }) => (value === null ? ofNull : holds(value)),
  });
  const isFirst = (value: Value) => compare(value, first) === 0;
  const [operator, holds] = random.pick(COMPARISONS);
  return random.pick([
    on(`= ${a}`, isFirst),
    on(`= ${a}`, isFirst),
    on(`${operator} ${a}`, (value) => holds(compare(value, first))),
    on(`${operator} ${a}`, (value) => holds(compare(value, first))),
    on(`IN (${a}, ${b})`, (value) => isFirst(value) || compare(value, second) === 0),
    on(`IN (SELECT ${a})`, isFirst),
    on(`IS DISTINCT FROM ${a}`, (value) => !isFirst(value), true),
    on('IS NULL', () => false, true),
    on('IS NOT NULL', () => true),
  ]);
}

export function randomFilter(random: Random): Filter {
  const a = randomCondition(random, random.pick(COLUMNS));
  const b = randomCondition(random, random.pick(COLUMNS));
  return random.pick([
    a,
    { sql: `${a.sql} AND ${b.sql}`, matches: (row) => a.matches(row) && b.matches(row) },
    { sql: `${a.sql} OR ${b.sql}`, matches: (row) => a.matches(row) || b.matches(row) },
  ]);
}
