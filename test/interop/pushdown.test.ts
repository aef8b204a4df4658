import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Frame, ReadConnectionOptions, Row } from '../../src/index.js';
import { connectedTo } from '../support/connections.js';
import { crawled } from '../support/crawls.js';
import { coded, idRows, range, T, type TestWarehouse } from '../support/warehouse.js';
import { type Database, startMariadb, startPostgresql } from './peers/databases.js';

/** Each has a collation, and types, that compare unlike Firn. Its time zone is not UTC.
 * `sessionsSql` gives, for each of Firn's sessions, the statement that ends it. */
const SERVERS = {
  PostgreSQL: {
    start: startPostgresql,
    table: `CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
      CREATE TYPE mood AS ENUM ('z', 'a'); CREATE TYPE pair AS (a int, b int);
      CREATE TABLE odd (id int, s text COLLATE loose, small smallint, big bigint, n numeric(30, 2), f real, d float8, ok boolean,
        day date, clock time, local timestamp(0), instant timestamptz, raw bytea, e mood, padded char(3), p pair)`,
    more: `UPDATE odd SET p = '(1,)', padded = 'a' WHERE id = 1; UPDATE odd SET p = '(,)', d = 'NaN', f = 'Infinity' WHERE id = 6`,
    pushed: ['d > 1e300', 'f > 1e30::FLOAT'],
    others: [
      'p IS NULL',
      'p IS NOT NULL',
      "padded = 'a  '",
      "padded > 'a'",
      "e < 'b'",
      "d = 'NaN'",
    ],
    randomSql: 'random()',
    sessionsSql:
      "SELECT 'SELECT pg_terminate_backend(' || pid || ')' FROM pg_stat_activity WHERE application_name = 'firn'",
  },
  MariaDB: {
    start: startMariadb,
    table: `CREATE TABLE odd (id int, s varchar(9) COLLATE utf8mb4_general_ci, small smallint, big bigint, n decimal(30, 2), f float, d double,
        ok boolean, day date, clock time(6), local datetime, instant timestamp(6) NULL, raw varbinary(9), e enum('z', 'a'),
        y year, latin varchar(9) CHARACTER SET latin1, bits bit(9), KEY (s), KEY (local), KEY (instant), KEY (small), KEY (e))`,
    more: `UPDATE odd SET y = 2001, latin = 'é', bits = 300 WHERE id = 1; UPDATE odd SET y = 1999, latin = 'E' WHERE id = 2`,
    pushed: [
      'y > 5',
      'y = 1',
      "latin = 'é'",
      "latin < '😀'",
      "latin > 'e'",
      'bits > 255',
      "e < 'b'",
      "e = '1'",
    ],
    others: [],
    randomSql: 'rand()',
    sessionsSql:
      "SELECT concat('KILL ', id) FROM information_schema.processlist WHERE user = 'firn' AND id <> connection_id()",
  },
};

const ROWS = String.raw`FROM (VALUES
  (1, 'a', 1, 9007199254740993, 90071992547409.93, 0.1::FLOAT, 0.1::DOUBLE + 0.2, true, DATE '2026-01-01', TIME '00:00:00.000001',
    TIMESTAMP '2026-01-01 10:00:00', TIMESTAMPTZ '2026-01-01 00:00:00.000001Z', '\x00'::BLOB, 'z'),
  (2, 'A', -1, 9007199254740992, 90071992547409.92, 16777216, -0.0::DOUBLE, false, '1000-01-01', '23:59:59',
    '2026-01-01 10:00:01', '2026-01-01 03:00:00Z', '\xFF'::BLOB, 'a'),
  (3, 'a ', 32767, -1, -0.01, -1.5, 1e-300, true, '9999-12-31', '12:00:00', '1969-12-31 23:59:59', '2025-12-31 22:00:00Z', 'a'::BLOB, 'a')
  ) t(id, s, small, big, n, f, d, ok, day, clock, local, instant, raw, e)
  UNION ALL BY NAME FROM (VALUES (4, 'á'), (5, 'B'), (6, NULL), (7, ''), (8, 'it''s \'), (9, '😀'), (10, 'ｚ')) t(id, s)`;

/** The database must send exactly the rows that these keep. */
const PUSHED = [
  ...['=', '<>', '<', '>='].flatMap((operator) =>
    ["'a'", "'á'", "''", String.raw`'it''s \'`, "'ｚ'"].map((text) => `s ${operator} ${text}`),
  ),
  "s IN ('A', 'b', '😀')",
  "s = 'a' || chr(0)",
  's IS NULL',
  'small IS NOT NULL',
  'small < 70000',
  'small <> 1',
  'big = 9007199254740993',
  'n > 90071992547409.92',
  'f = 0.1::FLOAT',
  'f <= 0.1::FLOAT',
  'd = 0',
  'd > 0.3',
  'ok = false',
  "day BETWEEN '2026-01-01' AND '9999-12-31'",
  "clock > '00:00:00'",
  "local < '2026-01-01 10:00:00.4'",
  "local >= '2026-01-01 10:00:00.6'",
  "instant > '2026-01-01 05:45:00+05:45'",
  String.raw`raw > '\x7F'::BLOB`,
  "id = 1 OR s = 'B'",
];

/** Only the answer must be right. */
const OTHERS = [
  'ok',
  'f > 0.1::DOUBLE',
  "d < 'Infinity'",
  "day > '0001-01-01 (BC)'",
  "day < 'infinity'",
  "instant < '2100-01-01'",
  "s LIKE 'a%'",
  "id = 1 OR lower(s) = 'b'",
  "s COLLATE NOCASE = 'a'",
  'small IS DISTINCT FROM 1',
  'NOT (small > 0)',
];

const readNode = ({ details }: TestWarehouse) =>
  details?.nodes.find(({ type }) => type === 'ReadConnection');

describe.each(Object.entries(SERVERS))('%s', (_, server) => {
  let db: Database;
  beforeAll(async () => void (db = await server.start()));
  afterAll(() => db.close());

  test('a filter reaches the database, and never changes an answer', async () => {
    const { warehouse, send } = await connectedTo(db.url());
    await db.sql(server.table);
    await send(ROWS, { table: 'odd' });
    await db.sql(server.more);
    const pushed = [...PUSHED, ...server.pushed];
    const idsOf = async (frame: Frame, filter: string) =>
      (await frame.filter(filter).select('id').collect()).map(({ id }) => Number(id)).sort();
    const expected = new Map<string, number[]>();
    await warehouse.job(async (job) => {
      const all = job.read.connection('db', { table: 'odd', pushDown: false });
      for (const filter of [...pushed, ...OTHERS, ...server.others])
        expected.set(filter, await idsOf(all, filter));
    });
    expect([readNode(warehouse)?.rows, expected.get("s = 'a'")]).toEqual([10, [1]]);
    for (const [filter, ids] of expected) {
      await warehouse.job(async (job) =>
        expect
          .soft(await idsOf(job.read.connection('db', { table: 'odd' }), filter), filter)
          .toEqual(ids),
      );
      if (pushed.includes(filter)) expect.soft(readNode(warehouse)?.rows, filter).toBe(ids.length);
    }
  });

  test('only the columns that are used are fetched: in parts, with a bookmark, and for a crawled table', async () => {
    const { warehouse, send } = await connectedTo(db.url());
    await send(idRows(0, 100, 'id % 2 AS odd', "repeat('x', 10000) AS wide"), {
      table: 'wide',
      key: ['id'],
    });
    const load = (options: ReadConnectionOptions) =>
      warehouse.job((job) =>
        job.read
          .connection('db', { table: 'wide', ...options })
          .filter('odd = 1')
          .select('id')
          .writeTo(T),
      );
    await load({ partitions: 3, bookmark: 'b' });
    expect(readNode(warehouse)?.rows).toBe(50);
    expect(readNode(warehouse)?.bytes).toBeLessThan(5000);
    await send(idRows(100, 104, 'id % 2 AS odd'), { table: 'wide' });
    await load({ bookmark: 'b' });
    expect(await warehouse.ids()).toEqual(range(0, 52).map((half) => 2 * half + 1));

    await crawled(warehouse, { targets: [{ connection: 'db', include: ['*wide'] }] });
    const name = server.start === startPostgresql ? 'raw.public_wide' : 'raw.wide';
    const { rows, scans } = await warehouse.query(
      `SELECT length(wide) AS n FROM ${name} WHERE id = 7`,
    );
    expect(rows).toEqual([{ n: '10000' }]);
    expect(scans[0]?.bytesScanned).toBeLessThan(20_000);
    const counted = await warehouse.query(`SELECT count(*) AS n FROM ${name}`);
    expect(counted.rows).toEqual([{ n: '104' }]);
    expect(counted.scans[0]?.bytesScanned).toBeLessThan(5000);
  });

  test('a column with a declared type is compared in that type', async () => {
    const { warehouse, send } = await connectedTo(db.url());
    await send("FROM (VALUES ('9'), ('10'), ('x')) t(code)", { table: 'codes' });
    const read = (options: ReadConnectionOptions) =>
      warehouse.job(async (job) => {
        const frame = job.read.connection('db', {
          table: 'codes',
          types: { code: 'int' },
          ...options,
        });
        expect(await frame.filter('code > 9').collect()).toEqual([{ code: 10 }]);
      });
    await expect(read({})).rejects.toMatchObject({ code: 'BAD_RECORDS' });
    expect((await read({ stageThreshold: 1 })).metrics.badRecords).toBe(1);
  });

  test('every use of a frame sees the same rows, and a job holds few connections', async () => {
    const { warehouse, send } = await connectedTo(db.url());
    await send(idRows(0, 6, 'id AS state'), { table: 'moving' });
    const seen: Row[] = [];
    await warehouse.job(async (job) => {
      const frame = job.read.connection('db', { table: 'moving' });
      for (const state of range(0, 6)) {
        seen.push(...(await frame.filter(`state = ${state}`).collect()));
        await db.sql('UPDATE moving SET state = state + 1');
        await job.commit();
      }
      for (const id of range(0, 12))
        expect(
          await job.read.connection('db', { table: 'moving' }).filter(`id < ${id}`).count(),
        ).toBe(Math.min(id, 6));
      await expect.poll(() => db.sql(server.sessionsSql)).toHaveLength(4);
    });
    expect(seen.map(({ id }) => Number(id))).toEqual(range(0, 6));
    await expect.poll(() => db.sql(server.sessionsSql)).toEqual([]);

    await warehouse.job(async (job) => {
      const frame = job.read.connection('db', {
        query: `SELECT id, ${server.randomSql} AS r FROM moving`,
      });
      const [first] = await frame.filter('id = 0').collect();
      expect(await frame.collect()).toContainEqual(first);
    });
  });

  test('a frame whose snapshot has been lost fails, and gives no other rows', async () => {
    const { warehouse, send } = await connectedTo(db.url());
    await send(idRows(0, 6), { table: 'lost' });
    const run = warehouse.job(async (job) => {
      const frame = job.read.connection('db', { table: 'lost' });
      await frame.filter('id = 0').count();
      for (const [end] of await db.sql(server.sessionsSql)) await db.sql(String(end));
      await frame.writeTo(T);
    });
    await expect(run).rejects.toMatchObject(coded('CONNECTION_FAILED', 'set pushDown to false'));
  });
});
