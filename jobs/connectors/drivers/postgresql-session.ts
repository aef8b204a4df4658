import pg from 'pg';
import type { ConnectionSettings } from '../connections/connector.js';
import { columnOf } from './postgresql-columns.js';
import type { Cells, SqlSession } from './sql-dialect.js';
import { type Host, hostConnector } from './sql-hosts.js';
import { CONNECT_MS, type Tls } from './tls.js';

/** What differs between the servers that speak PostgreSQL's protocol. */
export interface Server {
  readonly defaultPort: number;
  readonly fetchRows: number;
  /** As `name TO value`. */
  readonly parameters: readonly string[];
}

/** A pooler hands the server's connection to another client after each transaction, so no setting may outlast one. */
function setUpSql({ options: { currentSchema } }: ConnectionSettings, server: Server): string {
  const schemas = currentSchema?.split(',').map((name) => pg.escapeIdentifier(name.trim()));
  const path = currentSchema ? [`search_path TO ${schemas?.join()}`] : [];
  return ["timezone TO 'UTC'", "datestyle TO 'ISO'", ...server.parameters, ...path]
    .map((each) => `SET LOCAL ${each}`)
    .join('; ');
}

async function connect(
  settings: ConnectionSettings,
  server: Server,
  { host, port = server.defaultPort }: Host,
  tls?: Tls,
): Promise<SqlSession> {
  const { path, user, password, options } = settings;
  const client = new pg.Client({
    host,
    port,
    database: path || undefined,
    user,
    // As a function, so that the driver looks for none in the environment.
    password: () => password ?? '',
    ssl: tls ? { ...tls.options } : false,
    application_name: options.ApplicationName ?? 'firn',
    connectionTimeoutMillis: CONNECT_MS,
    keepAlive: true,
    types: { getTypeParser: () => (text: string) => text },
  });
  // A connection that was lost while idle is reported by the next statement, with its cause.
  let loss: Error | undefined;
  client.on('error', (error) => (loss ??= error));
  const query = (text: string) =>
    loss ? Promise.reject(loss) : client.query<(string | null)[]>({ text, rowMode: 'array' });
  await client.connect().catch((error: unknown) => {
    void client.end().catch(() => undefined);
    throw error;
  });
  return {
    async begin(access) {
      const mode = access === 'read' ? ' ISOLATION LEVEL REPEATABLE READ READ ONLY' : '';
      await query(`BEGIN${mode}; ${setUpSql(settings, server)}`);
    },
    rows: async (sql) => (await query(sql)).rows,
    describe: async (sql) => (await query(`${sql} LIMIT 0`)).fields.map(columnOf),
    async *batches(sql): AsyncIterable<Cells[]> {
      await query(`DECLARE firn_rows CURSOR FOR ${sql}`);
      const fetchSql = `FETCH ${server.fetchRows} FROM firn_rows`;
      for (let rows; (rows = (await query(fetchSql)).rows).length > 0;) yield rows;
      await query('CLOSE firn_rows');
    },
    close: () => client.end(),
  };
}

export const postgresqlConnector = (settings: ConnectionSettings, server: Server) =>
  hostConnector(settings, {
    connect: (host, tls) => connect(settings, server, host, tls),
    lacksTls: (error) => String(error).includes('does not support SSL'),
    readOnlySql: "SELECT (current_setting('transaction_read_only') = 'on')::int",
  });
