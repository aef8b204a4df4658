import type pg from 'pg';
import { MAX_DECIMAL_PRECISION } from '../../../catalog/format/types.js';
import type { SqlColumn } from './sql-dialect.js';
import { isPlainText } from './sql-filter.js';

const [TEXT, VARCHAR] = [25, 1043];

/** By the ids of a type and of its array. Any other type is text. */
const TYPES = [
  [16, 1000, 'boolean'],
  [17, 1001, 'binary'],
  [20, 1016, 'long'],
  [21, 1005, 'int'],
  [23, 1007, 'int'],
  [TEXT, 1009, 'string'],
  [700, 1021, 'float'],
  [701, 1022, 'double'],
  [1042, 1014, 'string'],
  [VARCHAR, 1015, 'string'],
  [1082, 1182, 'date'],
  [1083, 1183, 'time'],
  [1114, 1115, 'timestamp'],
  [1184, 1185, 'timestamptz'],
  [1700, 1231, 'decimal'],
  [2950, 2951, 'uuid'],
] as const;

/** Firn orders text by its bytes in UTF-8, whatever the column's collation and the database's encoding. */
const compareText: SqlColumn['compare'] = (x, operator, text) => {
  if (!isPlainText(text))
    return `convert_to(${x}, 'UTF8') ${operator} decode('${Buffer.from(text).toString('hex')}', 'hex')`;
  const exact = `${x} COLLATE "C" ${operator} '${text}'`;
  // Equal bytes are equal in every collation, and the column's own lets its index serve.
  return operator === '=' ? `(${x} = '${text}' AND ${exact})` : exact;
};

/** PostgreSQL orders NaN above all numbers and takes -0 for 0, as Firn does. */
function comparisonOf(id: number, kind: string): SqlColumn['compare'] {
  // `char(n)` ignores trailing spaces, and other types that are read as text have orders of their own.
  if (kind === 'string') return id === TEXT || id === VARCHAR ? compareText : undefined;
  if (kind === 'binary') return (x, operator, text) => `${x} ${operator} decode('${text}', 'hex')`;
  // In quotes, 70000 would have to fit a smallint.
  const quote = /^(int|long|decimal)$/.test(kind) ? '' : "'";
  return (x, operator, text) => `${x} ${operator} ${quote}${text}${quote}`;
}

export function columnOf(field: pg.FieldDef): SqlColumn {
  const { name, dataTypeID: id, dataTypeModifier: modifier } = field;
  const [, arrayId, kind = 'string'] = TYPES.find((each) => each[0] === id || each[1] === id) ?? [];
  // The scale is 11 bits with a sign.
  const [precision, scale] = [(modifier - 4) >> 16, (((modifier - 4) & 0x7ff) ^ 1024) - 1024];
  const isSized = kind === 'decimal' && modifier >= 4;
  const fits = isSized && precision <= MAX_DECIMAL_PRECISION && scale >= 0 && scale <= precision;
  const type = fits ? `decimal(${precision}, ${scale})` : kind;
  if (id === arrayId) {
    const element = /^(decimal|binary)$/.test(type) ? 'string' : type;
    return { name, type: `list<${element}>`, select: (x) => `to_json(${x}::text[])` };
  }
  const column = { name, type, compare: comparisonOf(id, kind) };
  if (kind === 'binary') return { ...column, select: (x) => `encode(${x}, 'hex')` };
  if (kind.startsWith('time')) return { ...column, scale: modifier < 0 ? 6 : modifier };
  return { ...column, scale: isSized ? scale : undefined };
}
