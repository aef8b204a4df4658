import mysql from 'mysql2';
import {
  isPrimitive,
  MAX_DECIMAL_PRECISION,
  type Type,
  typeText,
} from '../../../catalog/format/types.js';
import { type ConnectionSettings, defineConnector } from '../connections/connector.js';
import { sqlClient } from './sql-client.js';
import type { Cells, SqlColumn, SqlDialect, SqlSession } from './sql-dialect.js';
import { CONNECT_MS, tlsOf } from './tls.js';

const FETCH_ROWS = 5000;
const UNSIGNED_FLAG = 32;
const BINARY_CHARSET = 63;
/** The decimals of a FLOAT or DOUBLE that was declared without any. */
const NOT_FIXED = 31;

const { Types } = mysql;

function columnOf(field: mysql.FieldPacket): SqlColumn {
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

/** Strict, so that no value is cut to fit. Literals rely on backslashes. */
const SET_UP = `SET time_zone = '+00:00', sql_mode = TRIM(LEADING ',' FROM
  CONCAT(REPLACE(@@sql_mode, 'NO_BACKSLASH_ESCAPES', 'STRICT_ALL_TABLES'), ',STRICT_ALL_TABLES'))`;

async function connect(settings: ConnectionSettings): Promise<SqlSession> {
  const { hosts, path, user, password } = settings;
  const connection = mysql.createConnection({
    host: hosts[0]?.host,
    port: hosts[0]?.port,
    database: path || undefined,
    user,
    password,
    ssl: tlsOf(settings),
    charset: 'utf8mb4',
    connectTimeout: CONNECT_MS,
    rowsAsArray: true,
    // The driver's own conversions round longs and cut microseconds.
    typeCast: (field) => field.string('utf8'),
    flags: ['-LOCAL_FILES'],
  });
  let reading: { destroy(error: Error): unknown } | undefined;
  connection.on('error', (error: Error) => reading?.destroy(error));
  const query = (sql: string) => connection.promise().query(sql);
  await query(SET_UP).catch((error: unknown) => {
    connection.destroy();
    throw error;
  });
  return {
    async rows(sql) {
      const [result] = await query(sql);
      return Array.isArray(result) ? (result as unknown as Cells[]) : [];
    },
    describe: async (sql) => (await query(`${sql} LIMIT 0`))[1].map(columnOf),
    async *batches(sql) {
      const stream = (reading = connection.query(sql).stream({ highWaterMark: FETCH_ROWS }));
      let batch: Cells[] = [];
      for await (const row of stream) {
        if (batch.push(row as Cells) < FETCH_ROWS) continue;
        yield batch;
        batch = [];
      }
      yield batch;
      await query('COMMIT');
    },
    close: () => Promise.resolve(connection.destroy()),
  };
}

const SQL_TYPES: Partial<Record<Type['kind'], string>> = {
  long: 'bigint',
  time: 'time(6)',
  // TIMESTAMP ends in 2038.
  timestamp: 'datetime(6)',
  timestamptz: 'datetime(6)',
  timestamp_ns: 'datetime(6)',
  uuid: 'char(36)',
  variant: 'json',
};

function typeSql(type: Type, isKey: boolean): string {
  // Keys that differ in case or accent are different keys.
  if (/^(string|unknown)$/.test(type.kind))
    return `${isKey ? 'varchar(255)' : 'longtext'} CHARACTER SET utf8mb4 COLLATE utf8mb4_bin`;
  if (/^(binary|fixed)$/.test(type.kind)) return isKey ? 'varbinary(255)' : 'longblob';
  return isPrimitive(type) ? (SQL_TYPES[type.kind] ?? typeText(type)) : 'json';
}

/** A number is never quoted: MySQL would compare it as a double. */
function literal(text: string, type: string): string {
  if (type === 'binary') return `UNHEX(${mysql.escape(text)})`;
  const isNumeric = /^(boolean|int|long|float|double|decimal)/.test(type);
  if (isNumeric && /^(true|false|-?\d+(\.\d+)?(e[+-]?\d+)?)$/.test(text)) return text;
  return mysql.escape(type.startsWith('timestamp') ? text.replace(/\+00:00$/, '') : text);
}

const isTable = (table: readonly string[]) =>
  `table_name = ${mysql.escape(table.at(-1))} AND table_schema = ${table.length > 1 ? mysql.escape(table.at(-2)) : 'DATABASE()'}`;

const dialectOf = (settings: ConnectionSettings): SqlDialect => ({
  connect: () => connect(settings),
  async beginReading(sessions) {
    for (const session of sessions)
      await session.rows('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
  },
  quote: (name) => mysql.escapeId(name, true),
  literal,
  partSql: (x, parts) => `CRC32(${x}) % ${parts}`,
  tablesSql: settings.path
    ? 'SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY 1'
    : `SELECT table_schema, table_name FROM information_schema.tables
      WHERE table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema') ORDER BY 1, 2`,
  primaryKeySql: (table) => `SELECT column_name FROM information_schema.key_column_usage
    WHERE constraint_name = 'PRIMARY' AND ${isTable(table)} ORDER BY ordinal_position`,
  existsSql: (table) => `SELECT 1 FROM information_schema.tables WHERE ${isTable(table)}`,
  typeSql,
  upsertClause: (key, others) =>
    `ON DUPLICATE KEY UPDATE ${(others.length > 0 ? others : key).map((x) => `${x} = VALUES(${x})`).join()}`,
  commitsOnCreate: true,
});

export default defineConnector({ open: (settings) => sqlClient(dialectOf(settings)) });
