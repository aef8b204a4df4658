import mysql from 'mysql2';
import { MAX_DECIMAL_PRECISION } from '../../../catalog/format/types.js';
import type { SqlColumn } from './sql-dialect.js';
import { isPlainText } from './sql-filter.js';

const UNSIGNED_FLAG = 32;
const BINARY_CHARSET = 63;
/** The decimals of a FLOAT or DOUBLE that was declared without any. */
const NOT_FIXED = 31;

const { Types } = mysql;

function typedColumnOf(field: mysql.FieldPacket): SqlColumn {
  const { name, columnType, columnLength = 0, decimals } = field;
  const isUnsigned = (Number(field.flags) & UNSIGNED_FLAG) !== 0;
  const whole = (type: string) => ({ name, type, scale: 0 });
  const fixed = decimals < NOT_FIXED ? decimals : undefined;
  switch (columnType) {
    case Types.TINY:
      return whole(columnLength === 1 ? 'boolean' : 'int');
    case Types.SHORT:
    case Types.INT24:
    case Types.YEAR:
      return whole('int');
    case Types.LONG:
      return whole(isUnsigned ? 'long' : 'int');
    case Types.LONGLONG:
      return whole(isUnsigned ? 'decimal(20, 0)' : 'long');
    case Types.BIT:
      return {
        ...whole(columnLength === 1 ? 'boolean' : 'decimal(20, 0)'),
        select: (x) => `${x} + 0`,
      };
    case Types.FLOAT:
      // By itself it is sent with six digits.
      return { name, type: 'float', scale: fixed, select: (x) => `${x} + 0e0` };
    case Types.DOUBLE:
      return { name, type: 'double', scale: fixed };
    case Types.DECIMAL:
    case Types.NEWDECIMAL: {
      const precision = columnLength - Number(decimals > 0) - Number(!isUnsigned);
      const fits = precision <= MAX_DECIMAL_PRECISION;
      return {
        name,
        type: fits ? `decimal(${precision}, ${decimals})` : 'decimal',
        scale: decimals,
      };
    }
    case Types.DATE:
    case Types.NEWDATE:
      return { name, type: 'date' };
    case Types.TIME:
      return { name, type: 'time', scale: decimals };
    case Types.DATETIME:
      return { name, type: 'timestamp', scale: decimals };
    case Types.TIMESTAMP:
      return { name, type: 'timestamptz', scale: decimals };
    default:
      return field.characterSet === BINARY_CHARSET && columnType !== Types.JSON
        ? { name, type: 'binary', select: (x) => `HEX(${x})` }
        : { name, type: 'string' };
  }
}

const STRING_TYPES = [Types.VARCHAR, Types.VAR_STRING, Types.STRING, Types.BLOB];

/** Firn orders text by its bytes in UTF-8, and most collations ignore case, accents and trailing spaces. */
const compareText: SqlColumn['compare'] = (x, operator, text) => {
  const hex = Buffer.from(text).toString('hex');
  const exact = `CAST(CONVERT(${x} USING utf8mb4) AS BINARY) ${operator} X'${hex}'`;
  // The column's own comparison lets its index serve.
  return operator === '=' && isPlainText(text) ? `(${x} = '${text}' AND ${exact})` : exact;
};

function comparisonOf(field: mysql.FieldPacket, column: SqlColumn): SqlColumn['compare'] {
  const { type, scale, select = (x: string) => x } = column;
  const isString = STRING_TYPES.includes(field.columnType ?? -1);
  if (type === 'string') return isString ? compareText : undefined;
  if (type === 'binary')
    return isString ? (x, operator, text) => `${x} ${operator} X'${text}'` : undefined;
  if (type === 'float' || type === 'double') {
    // With a fixed number of decimals, values that are close count as equal.
    if (scale !== undefined) return undefined;
    return (x, operator, text) => `${select(x)} ${operator} ${Number(text).toExponential()}`;
  }
  if (type === 'date' || type.startsWith('time')) {
    const keyword = type.replace('tz', '').toUpperCase();
    return (x, operator, text) =>
      // A TIMESTAMP column's index cannot look up a time that the type does not hold.
      type === 'timestamptz' && (text < '1971' || text >= '2038')
        ? undefined
        : `${x} ${operator} ${keyword} '${text.replace('T', ' ').replace('+00:00', '')}'`;
  }
  // A YEAR takes 26 for 2026.
  const number = field.columnType === Types.YEAR ? (x: string) => `${x} + 0` : select;
  // Any number but 0 is true.
  if (type === 'boolean') return (x, operator, text) => `(${number(x)} <> 0) ${operator} ${text}`;
  return (x, operator, text) => `${number(x)} ${operator} ${text}`;
}

export function columnOf(field: mysql.FieldPacket): SqlColumn {
  const column = typedColumnOf(field);
  return { ...column, compare: comparisonOf(field, column) };
}
