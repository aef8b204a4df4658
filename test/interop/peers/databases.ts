import { chmodSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { acceptsOn, end, freePort, startServer, succeed } from '../../support/processes.js';
import { Scratch } from '../../support/scratch.js';
import { certify } from './certificates.js';
import { MONGOD, MYSQLD } from './install.js';

/** With characters that a url must escape. */
export const PASSWORD = 'p@ss/w0rd %x';

const POSTGRESQL = '/usr/lib/postgresql';

export interface Database {
  readonly port: number;
  /** The file of the authority that signed its certificate, which is for 127.0.0.1 alone. */
  readonly authority: string;
  /** Without a password, it has the right one. */
  url(password?: string): string;
  /** Through the database's usual driver. Every value is text. */
  sql(text: string): Promise<unknown[][]>;
  close(): Promise<void>;
}

const urlOf =
  (scheme: string, port: number, database: string) =>
  (password = PASSWORD) =>
    `jdbc:${scheme}://127.0.0.1:${port}/${database}?user=firn&password=${encodeURIComponent(password)}`;

/** PostgreSQL and PgBouncer refuse to run as root. */
const isRoot = userInfo().uid === 0;
const user = isRoot
  ? ['setpriv', '--reuid', 'postgres', '--regid', 'postgres', '--init-groups']
  : [];

async function queryPostgresql(text: string, config: pg.ClientConfig): Promise<unknown[][]> {
  const client = new pg.Client({
    ...config,
    host: '127.0.0.1',
    user: 'firn',
    password: PASSWORD,
    database: config.database ?? 'postgres',
    types: { getTypeParser: () => String },
  });
  await client.connect();
  const results = await client
    .query<unknown[]>({ text, rowMode: 'array' })
    .finally(() => client.end());
  return [results].flat().at(-1)?.rows ?? [];
}

export async function startPostgresql() {
  const [dir, port] = [new Scratch(), await freePort()];
  const bin = join(POSTGRESQL, readdirSync(POSTGRESQL).sort().at(-1) ?? '', 'bin');
  chmodSync(dir.path, 0o777);
  const tls = await certify(dir);
  if (isRoot) await succeed('chown', ['postgres', tls.key]);
  const auth = ['-U', 'firn', '-A', 'scram-sha-256', '--pwfile', dir.write('password', PASSWORD)];
  await succeed(
    'env',
    [
      ...user,
      join(bin, 'initdb'),
      '-D',
      dir.at('data'),
      ...auth,
      '-E',
      'UTF8',
      '--no-locale',
      '--no-sync',
    ],
    { cwd: dir.path },
  );
  const sql = (text: string, database?: string) => queryPostgresql(text, { port, database });
  // Defaults under which a careless client misreads times and floats.
  const settings = [
    'fsync=off',
    'timezone=America/St_Johns',
    'datestyle=German',
    'extra_float_digits=-3',
    'ssl=on',
    `ssl_cert_file=${tls.certificate}`,
    `ssl_key_file=${tls.key}`,
  ].flatMap((each) => ['-c', each]);
  const flags = [
    '-D',
    dir.at('data'),
    '-h',
    '127.0.0.1',
    '-p',
    String(port),
    '-k',
    dir.path,
    ...settings,
  ];
  const start = () =>
    startServer('env', [...user, join(bin, 'postgres'), ...flags], () => sql('SELECT 1'));
  let server = await start();
  return {
    port,
    sql,
    authority: tls.authority,
    url: urlOf('postgresql', port, 'postgres'),
    /** PgBouncer in transaction mode, which demands TLS. All of its clients share `size` connections. */
    async startPooler(size: number) {
      const own = await freePort();
      const config = dir.write(
        `pgbouncer-${own}.ini`,
        `[databases]
        postgres = host=127.0.0.1 port=${port}
        [pgbouncer]
        listen_addr = 127.0.0.1
        listen_port = ${own}
        unix_socket_dir =
        auth_type = scram-sha-256
        auth_file = ${dir.write('users', `"firn" "${PASSWORD}"\n`)}
        pool_mode = transaction
        default_pool_size = ${size}
        query_wait_timeout = 20
        client_tls_sslmode = require
        client_tls_cert_file = ${tls.certificate}
        client_tls_key_file = ${tls.key}
        `.replace(/^ +/gm, ''),
      );
      const pooler = await startServer('env', [...user, '/usr/sbin/pgbouncer', config], () =>
        acceptsOn(own),
      );
      return {
        sql: (text: string) =>
          queryPostgresql(text, { port: own, ssl: { ca: readFileSync(tls.authority) } }),
        url: urlOf('postgresql', own, 'postgres'),
        close: () => end(pooler, 'SIGKILL'),
      };
    },
    stateUrl: `postgresql://firn:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/postgres`,
    /** Without a checkpoint, as after a crash. */
    async restart(awayMs: number) {
      await end(server, 'SIGQUIT');
      await sleep(awayMs);
      server = await start();
    },
    close: () => end(server, 'SIGINT').finally(() => dir.remove()),
  };
}

/** How one of MySQL's family is set up and started. */
interface Flavor {
  readonly install: readonly [string, ...string[]];
  readonly server: readonly [string, ...string[]];
}

export const startMariadb = () =>
  startFlavor({
    install: ['mariadb-install-db', '--skip-test-db'],
    server: ['/usr/sbin/mariadbd', '--sql-mode=EMPTY_STRING_IS_NULL'],
  });

/** Its urls allow a password without TLS. */
export async function startMysql(): Promise<Database> {
  const db = await startFlavor({
    install: [MYSQLD, '--initialize-insecure'],
    server: [MYSQLD, '--sql-mode=', '--mysqlx=OFF', '--skip-log-bin'],
  });
  return { ...db, url: (password) => `${db.url(password)}&allowPublicKeyRetrieval=true` };
}

async function startFlavor(flavor: Flavor): Promise<Database> {
  const [installer, ...installFlags] = flavor.install;
  const [program, ...ownFlags] = flavor.server;
  const [dir, port] = [new Scratch(), await freePort()];
  const common = [
    '--no-defaults',
    `--user=${userInfo().username}`,
    `--datadir=${dir.at('data')}`,
    '--skip-name-resolve',
    '--innodb-flush-log-at-trx-commit=0',
  ];
  await succeed(installer, [...common, ...installFlags]);
  const init = dir.write(
    'init.sql',
    `CREATE DATABASE firn CHARACTER SET utf8mb4;\nCREATE USER firn@'127.0.0.1' IDENTIFIED BY '${PASSWORD}';\nGRANT ALL ON *.* TO firn@'127.0.0.1';\n`,
  );
  const sql = async (text: string) => {
    const client = await mysql.createConnection({
      host: '127.0.0.1',
      port,
      user: 'firn',
      password: PASSWORD,
      database: 'firn',
      allowPublicKeyRetrieval: true,
      multipleStatements: true,
      rowsAsArray: true,
      typeCast: (field) => field.string('utf8'),
    });
    const [rows] = await client.query(text).finally(() => client.end());
    return rows as unknown[][];
  };
  // Defaults under which a careless client shifts times and has values cut.
  const settings = ['--default-time-zone=-03:30', '--transaction-isolation=READ-COMMITTED'];
  const tls = await certify(dir);
  const flags = [
    ...common,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    `--socket=${dir.at('s.sock')}`,
    `--init-file=${init}`,
    `--ssl-cert=${tls.certificate}`,
    `--ssl-key=${tls.key}`,
    ...settings,
  ];
  const server = await startServer(program, [...flags, ...ownFlags], () => sql('SELECT 1'));
  return {
    port,
    sql,
    authority: tls.authority,
    url: urlOf('mysql', port, 'firn'),
    close: () => end(server, 'SIGKILL').finally(() => dir.remove()),
  };
}

/** It demands TLS and a password. */
export async function startMongo() {
  const [dir, port] = [new Scratch(), await freePort()];
  const { authority, bundle } = await certify(dir);
  mkdirSync(dir.at('data'));
  const flags = [
    `--dbpath=${dir.at('data')}`,
    '--bind_ip=127.0.0.1',
    `--port=${port}`,
    '--nounixsocket',
    '--auth',
    '--tlsMode=requireTLS',
    `--tlsCertificateKeyFile=${bundle}`,
    `--tlsCAFile=${authority}`,
    '--tlsAllowConnectionsWithoutCertificates',
    '--wiredTigerCacheSizeGB=0.25',
    '--setParameter=diagnosticDataCollectionEnabled=false',
  ];
  const server = await startServer(MONGOD, flags, () => acceptsOn(port));
  const close = () => end(server, 'SIGKILL').finally(() => dir.remove());
  const address = `127.0.0.1:${port}/shop?tls=true&tlsCAFile=${authority}&authSource=admin`;
  // Until there is a user, a local client may create one.
  const first = new MongoClient(`mongodb://${address}`);
  await first
    .db('admin')
    .command({ createUser: 'firn', pwd: PASSWORD, roles: ['root'] })
    .catch((error: Error) => close().then(() => Promise.reject(error)))
    .finally(() => first.close());
  return { authority, url: `mongodb://firn:${encodeURIComponent(PASSWORD)}@${address}`, close };
}
