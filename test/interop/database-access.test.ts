import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connectedTo } from '../support/connections.js';
import { freePort } from '../support/processes.js';
import { tcpProxy } from '../support/tcp-proxy.js';
import { coded, idRows, range, T } from '../support/warehouse.js';
import { type Database, startMariadb, startPostgresql } from './peers/databases.js';

let postgresql: Awaited<ReturnType<typeof startPostgresql>>;
let mariadb: Database;
beforeAll(async () => {
  postgresql = await startPostgresql();
  mariadb = await startMariadb();
});
afterAll(() => postgresql.close().then(() => mariadb.close()));

const WRONG_NAME = coded('CONNECTION_FAILED', "Hostname/IP does not match certificate's altnames");
const byName = (url: string) => url.replace('127.0.0.1', 'localhost');

const SERVERS = {
  PostgreSQL: {
    server: () => postgresql,
    strictest: 'sslmode=verify-full',
    anyName: 'sslmode=verify-ca',
    query: 'SELECT ssl::int AS n FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
  },
  MariaDB: {
    server: () => mariadb,
    strictest: 'sslMode=VERIFY_IDENTITY',
    anyName: 'sslMode=VERIFY_CA',
    query: `SELECT CAST(variable_value LIKE 'TLS%' AS SIGNED) AS n FROM information_schema.session_status
      WHERE variable_name = 'Ssl_version'`,
  },
};

describe.each(Object.entries(SERVERS))('%s', (_, { server, strictest, anyName, query }) => {
  test('TLS checks the certificate and its name, unless the connection says otherwise', async () => {
    const [url, trust] = [server().url(), `sslrootcert=${server().authority}`];
    const { read } = await connectedTo(url);
    const isEncrypted = async (through: string) => Number(await read({ query }, through)) === 1;
    expect(await isEncrypted(url)).toBe(false);
    for (const mode of [strictest, 'sslmode=require', 'ssl=true', 'ssl']) {
      expect(await isEncrypted(`${url}&${mode}&${trust}`), mode).toBe(true);
      await expect(isEncrypted(`${byName(url)}&${mode}&${trust}`)).rejects.toMatchObject(
        WRONG_NAME,
      );
    }
    for (const mode of [`${anyName}&${trust}`, 'sslmode=no-verify', 'sslmode=prefer'])
      expect(await isEncrypted(`${byName(url)}&${mode}`), mode).toBe(true);
    for (const mode of [strictest, anyName])
      await expect(isEncrypted(`${url}&${mode}`)).rejects.toThrow('unable to verify');
    await expect(isEncrypted(`${server().url('wrong')}&${strictest}&${trust}`)).rejects.toThrow(
      /authentication failed|Access denied/,
    );
  });

  test('a host that is down gives way to the next, and one in the wrong role is refused', async () => {
    const url = server()
      .url()
      .replace('//', `//127.0.0.1:${await freePort()},`);
    const { read } = await connectedTo(url);
    const parts = { query: 'SELECT 7 AS n', partitions: 2, hashField: 'n' };
    for (const role of ['', '&targetServerType=primary', '&target_session_attrs=prefer-standby'])
      expect(await read(parts, url + role)).toEqual([[7]]);
    await expect(read(parts, `${url}&target_session_attrs=standby`)).rejects.toThrow(
      /ECONNREFUSED.*is not standby/,
    );
  });
});

test('after a failover, a write finds the host that takes writes', async () => {
  const standby = await startPostgresql();
  onTestFinished(() => standby.close());
  await standby.sql('ALTER ROLE firn SET default_transaction_read_only = on');
  const hosts = postgresql.url().replace('//', `//127.0.0.1:${standby.port},`);
  const { send } = await connectedTo(`${hosts}&target_session_attrs=read-write`);
  await send(idRows(1, 2), { table: 'failed_over' });
  expect(await postgresql.sql('SELECT * FROM failed_over')).toEqual([['1']]);
});

test('through PgBouncer, over TLS, no setting reaches another client and every value is right', async () => {
  const pooler = await postgresql.startPooler(1);
  onTestFinished(() => pooler.close());
  const url = `${pooler.url()}&sslmode=require&sslrootcert=${postgresql.authority}`;
  await postgresql.sql(`CREATE SCHEMA staging; CREATE TABLE staging.t AS SELECT 'staging' AS own;
    CREATE TABLE t AS SELECT 'public' AS own, 0.1::float8 + 0.2 AS d, DATE '2026-02-03' AS day`);
  const { warehouse, read } = await connectedTo(url);
  expect(await read({ table: 't' }, `${url}&currentSchema=staging`)).toEqual([['staging']]);
  expect(await read({ table: 't' })).toEqual([['public', 0.1 + 0.2, '2026-02-03']]);

  // With one connection in the pool, the read must have given it back before the write.
  warehouse.connections.set('db', `${url}&currentSchema=staging`);
  await warehouse.job((job) =>
    job.read
      .connection('db', { table: 'public.t' })
      .select('own')
      .writeConnection('db', { table: 't', exactlyOnce: true }),
  );
  expect(await postgresql.sql('SELECT * FROM staging.t')).toEqual([['staging'], ['public']]);
  expect(
    await pooler.sql(
      "SELECT current_setting('search_path'), current_setting('timezone'), current_setting('extra_float_digits')",
    ),
  ).toEqual([['"$user", public', 'America/St_Johns', '-3']]);
  await expect(read({ table: 't' }, byName(url))).rejects.toMatchObject(WRONG_NAME);
});

test("MariaDB's limits cut no result short and refuse no write, and an id of 0 stays", async () => {
  await mariadb.sql('CREATE TABLE counted (id int AUTO_INCREMENT PRIMARY KEY, name text)');
  await mariadb.sql('SET GLOBAL sql_select_limit = 2, GLOBAL max_allowed_packet = 32768');
  onTestFinished(
    async () =>
      void (await mariadb.sql(
        'SET GLOBAL sql_select_limit = DEFAULT, GLOBAL max_allowed_packet = DEFAULT',
      )),
  );
  const { send, read } = await connectedTo(mariadb.url());
  await send(idRows(0, 200, "repeat('語', id) AS name"), { table: 'counted' });
  expect(await read({ table: 'counted' })).toEqual(
    range(0, 200).map((id) => [id, '語'.repeat(id)]),
  );
});

test('Redshift is sent only statements and types that it has', async () => {
  // PostgreSQL plays it: backslashes escape, there is a VARBYTE, and the proxy refuses what Redshift lacks.
  await postgresql.sql('CREATE DATABASE cluster');
  await postgresql.sql('ALTER DATABASE cluster SET standard_conforming_strings = off');
  await postgresql.sql(
    `CREATE DOMAIN varbyte AS bytea; CREATE FUNCTION from_hex(text) RETURNS bytea AS $$ SELECT decode($1, 'hex') $$ LANGUAGE sql`,
    'cluster',
  );
  const refused: string[] = [];
  const port = await tcpProxy(postgresql.port, (sent) => {
    const lacking =
      /FETCH (?!1000 )\d+|ON CONFLICT|"\w+" (text|bytea|jsonb|uuid|\w+\[\])| E'|decode\(|COLLATE/;
    refused.push(...(lacking.exec(sent)?.slice(0, 1) ?? []));
    return undefined;
  });
  const url = postgresql.url().replace(/postgresql:.*\?/, `redshift://127.0.0.1:${port}/cluster?`);
  const { warehouse, send, load } = await connectedTo(url);
  const text = String.raw`it's \ ${'x'.repeat(300)}`;
  const rows = (from: number, to: number) =>
    idRows(
      from,
      to,
      `$$${text}$$ || ${from} AS s`,
      String.raw`'\x00\xFF'::BLOB AS raw`,
      '[1] AS xs',
      'uuid() AS u',
    );
  await send(rows(0, 1500), { table: 'events', key: ['id'] });
  await send(rows(1400, 2500), { table: 'events', mode: 'upsert' });
  await load({ table: 'events' });
  expect(await warehouse.ids()).toEqual(range(0, 2500));
  expect(await warehouse.rows(`${T} WHERE id IN (1399, 1400)`, 's, raw, xs')).toEqual([
    [`${text}0`, '00FF', '[1]'],
    [`${text}1400`, '00FF', '[1]'],
  ]);
  expect(refused).toEqual([]);
  await expect(send(rows(0, 1), { table: 'events', exactlyOnce: true })).rejects.toThrow(
    'cannot be written exactly once',
  );
});
