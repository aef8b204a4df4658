import { connect as connectSocket } from 'node:net';
import mysql from 'mysql2';
import { isPrimitive, type Type, typeText } from '../../../catalog/format/types.js';
import { type ConnectionSettings, defineConnector } from '../connections/connector.js';
import { columnOf } from './mysql-columns.js';
import { sqlClient } from './sql-client.js';
import { type Cells, insertSql, type SqlDialect, type SqlSession } from './sql-dialect.js';
import { type Host, hostConnector } from './sql-hosts.js';
import { CONNECT_MS, type Tls } from './tls.js';

const FETCH_ROWS = 5000;
const SUBQUERY_HAS_ROWS = 1242;

/**
 * Whatever the server's defaults, no result is cut short, no value is cut to fit, an empty text and
 * an id of 0 stay what they are, and literals can rely on backslashes.
 */
const SET_UP = `SET time_zone = '+00:00', sql_select_limit = 18446744073709551615,
  sql_mode = TRIM(LEADING ',' FROM CONCAT(
    REPLACE(REPLACE(@@sql_mode, 'NO_BACKSLASH_ESCAPES', 'STRICT_ALL_TABLES'), 'EMPTY_STRING_IS_NULL', 'STRICT_ALL_TABLES'),
    ',STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'))`;

/** For an IP address the driver gives Node no name, and Node checks the socket's `_host` or else `localhost`. */
const socketTo = (host: string, port: number) =>
  Object.assign(connectSocket({ host, port, noDelay: true, keepAlive: true }), { _host: host });

async function connect(
  { path, user, password, options }: ConnectionSettings,
  { host = 'localhost', port = 3306 }: Host,
  tls?: Tls,
): Promise<SqlSession> {
  const connection = mysql.createConnection({
    host,
    port,
    stream: () => socketTo(host, port),
    database: path || undefined,
    user,
    password,
    ssl: tls && { ...tls.options, verifyIdentity: tls.checksName },
    // MySQL 8 takes a password only over TLS, or under its public key.
    allowPublicKeyRetrieval: options.allowPublicKeyRetrieval?.toLowerCase() === 'true',
    charset: 'utf8mb4',
    connectTimeout: CONNECT_MS,
    rowsAsArray: true,
    // The driver's own conversions round longs and cut microseconds.
    typeCast: (field) => field.string('utf8'),
    flags: ['-LOCAL_FILES'],
  });
  let reading: { destroy(error: Error): unknown } | undefined;
  let loss: Error | undefined;
  connection.on('error', (error: Error) => {
    loss ??= error;
    reading?.destroy(error);
  });
  const query = (sql: string) =>
    connection
      .promise()
      .query(sql)
      .catch((cause: { errno?: number }) => {
        if (cause.errno !== SUBQUERY_HAS_ROWS || !sql.startsWith('INSERT')) throw cause as Error;
        throw new Error('Cannot upsert a row: it duplicates a unique key of another row');
      });
  const rows = async (sql: string) => {
    const [result] = await query(sql);
    return Array.isArray(result) ? (result as unknown as Cells[]) : [];
  };
  const [[maxPacket] = []] = await query(SET_UP)
    .then(() => rows('SELECT @@max_allowed_packet'))
    .catch((error: unknown) => {
      connection.destroy();
      throw error;
    });
  return {
    maxStatementBytes: Number(maxPacket),
    async begin(access) {
      if (access === 'write') return void (await query('BEGIN'));
      // Under any other level, the request for a snapshot is ignored.
      await query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
      await query('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
    },
    rows,
    describe: async (sql) => (await query(`${sql} LIMIT 0`))[1].map(columnOf),
    async *batches(sql) {
      // A stream that is begun on a lost connection never ends.
      if (loss) throw loss;
      const stream = (reading = connection.query(sql).stream({ highWaterMark: FETCH_ROWS }));
      let batch: Cells[] = [];
      for await (const row of stream) {
        if (batch.push(row as Cells) < FETCH_ROWS) continue;
        yield batch;
        batch = [];
      }
      reading = undefined;
      yield batch;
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
  connect: hostConnector(settings, {
    connect: (host, tls) => connect(settings, host, tls),
    lacksTls: (error) => (error as { code?: string }).code === 'HANDSHAKE_NO_SSL_SUPPORT',
    readOnlySql: "SELECT CAST(@@read_only AS CHAR) NOT IN ('0', 'OFF')",
  }),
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
  upsertSql(insert, key) {
    // A row may collide in another unique key, and must then not take that row's place: the subquery fails.
    const isSame = key.map((x) => `${x} = VALUES(${x})`).join(' AND ');
    const guard = `${key[0]} = IF(${isSame}, ${key[0]}, (SELECT ${key[0]} UNION ALL SELECT NULL))`;
    const changes = insert.columns
      .filter((x) => !key.includes(x))
      .map((x) => `${x} = VALUES(${x})`);
    return [`${insertSql(insert)} ON DUPLICATE KEY UPDATE ${[guard, ...changes].join()}`];
  },
  commitsOnCreate: true,
  twoPhase: {
    untransactedSql: (
      table,
    ) => `SELECT engine FROM information_schema.tables WHERE ${isTable(table)}
      AND engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')`,
    tableOptions: 'ENGINE = InnoDB',
  },
});

export default defineConnector({ open: (settings) => sqlClient(dialectOf(settings)) });
