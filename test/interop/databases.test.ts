import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { connectedTo } from '../support/connections.js';
import { crawled, externalColumns } from '../support/crawls.js';
import { TestDaemon } from '../support/daemon.js';
import { typesOf } from '../support/frames.js';
import { freePort } from '../support/processes.js';
import { coded, idRows, range, T } from '../support/warehouse.js';
import { type Database, startMariadb, startMysql, startPostgresql } from './peers/databases.js';

const HARD_VALUES = String.raw`SELECT 9007199254740993 AS id, -2147483648 AS i, true AS b, 16777215.0::FLOAT AS f, 0.1::DOUBLE + 0.2 AS d,
  '-1234567890123456789012345678.0123456789'::DECIMAL(38, 10) AS n, DATE '1001-02-03' AS day, TIME '23:59:59.999999' AS clock,
  TIMESTAMP '2026-03-08 02:30:00.000001' AS local, 'it''s \ "a" ?; -- 😀' || chr(10) || chr(9) AS "odd ""name"", ?", '\x00\xFF\x27'::BLOB AS raw
  UNION ALL BY NAME SELECT -9223372036854775808 AS id`;

const SERVERS = {
  PostgreSQL: {
    start: startPostgresql,
    refusal: 'password authentication failed',
    own: `CREATE TABLE own (at timestamptz, u uuid, big numeric, j jsonb, xs bigint[], names text[], span interval, tiny real);
      INSERT INTO own VALUES ('2026-07-01 12:00:00.123456+05:45', 'f79c3e09-677c-4bbd-a479-3f349cb785e7', 12345678901234567890.000001,
        '{"a": 9007199254740993}', '{9007199254740993,NULL}', ARRAY['a,"b"', 'NULL', NULL, 'c\\'], '1 day', 1.0000001)`,
    types:
      'at timestamptz, u uuid, big decimal(38, 18), j string, xs list<long>, names list<string>, span string, tiny float',
    row: [
      '2026-07-01T06:15:00.123456+00:00',
      'f79c3e09-677c-4bbd-a479-3f349cb785e7',
      '12345678901234567890.000001000000000000',
      '{"a": 9007199254740993}',
      ['9007199254740993', null],
      ['a,"b"', 'NULL', null, 'c\\'],
      '1 day',
      1.0000001,
    ],
    name: 'public.own',
  },
  MariaDB: {
    start: startMariadb,
    refusal: 'Access denied',
    own: `CREATE TABLE own (at timestamp(6) NULL, u bigint unsigned, big decimal(65, 6), j json, bits bit(12), y year, e enum('x', 'y'), tiny float);
      INSERT INTO own VALUES ('2026-07-01 12:00:00.123456', 18446744073709551615, 12345678901234567890.000001,
        '{"a": 9007199254740993}', 4095, 2026, 'y', 1.0000001)`,
    types:
      'at timestamptz, u decimal(20, 0), big decimal(38, 18), j string, bits decimal(20, 0), y int, e string, tiny float',
    row: [
      '2026-07-01T15:30:00.123456+00:00',
      '18446744073709551615',
      '12345678901234567890.000001000000000000',
      '{"a": 9007199254740993}',
      '4095',
      2026,
      'y',
      1.0000001,
    ],
    name: 'own',
  },
};

const MySQL = { ...SERVERS.MariaDB, start: startMysql };

describe.each(Object.entries({ ...SERVERS, MySQL }))('%s', (_, server) => {
  let db: Database;
  beforeAll(async () => void (db = await server.start()));
  afterAll(() => db.close());

  const connected = () => connectedTo(db.url());

  test('every value comes back as it went, in its type', async () => {
    const { warehouse, send, load } = await connected();
    await warehouse.write(HARD_VALUES, {}, 'ns.sent');
    await send('FROM ns.sent', { table: '"Hard Values"' });
    await load({ table: '"Hard Values"' });
    expect(await warehouse.rows()).toEqual(await warehouse.rows('ns.sent'));
    await warehouse.job(async (job) =>
      expect(await typesOf(job.read.table(T))).toEqual(await typesOf(job.read.table('ns.sent'))),
    );
  });

  test("the database's own types are read, crawled, queried and written back", async () => {
    const { warehouse, send, load } = await connected();
    await db.sql(server.own);
    await load({ table: server.name });
    expect(await warehouse.rows()).toEqual([server.row]);
    await crawled(warehouse, { targets: [{ connection: 'db', include: ['*own'] }] });
    const external = `raw.${server.name.replace('.', '_')}`;
    expect([await externalColumns(warehouse, external), await warehouse.rows(external)]).toEqual([
      server.types,
      [server.row],
    ]);
    await send(`FROM ${T}`, { table: server.name });
    const [first, second] = await db.sql('SELECT * FROM own');
    expect(second?.map((text) => String(text).replace(/(\.\d{6})0+$/, '$1'))).toEqual(
      first?.map(String),
    );
  });

  test('a floating-point column takes no integer that it would change', async () => {
    const { send } = await connected();
    const isPostgresql = server.start === startPostgresql;
    await db.sql(
      `CREATE TABLE floats (f float4, d double precision, own ${isPostgresql ? 'real[]' : 'double(8, 2)'})`,
    );
    const put = (value: string) => send(`SELECT ${value}`, { table: 'floats' });
    for (const value of [
      '9007199254740993 AS d',
      '16777217 AS f',
      '123456790 AS f',
      isPostgresql ? '[1, 16777217] AS own' : '1.005 AS own',
    ])
      await expect(put(value), value).rejects.toThrow('without rounding');
    for (const value of [
      '16777216 AS f, 1152921504606846976 AS d',
      '0.1::DOUBLE AS f, -0.10::DECIMAL(38, 30) AS d',
      `1 / 3 AS f, 1 / 3 AS d, ${isPostgresql ? '[0.1, NULL]' : '1.25'} AS own`,
      '1e-30 AS f, 0 AS d',
    ])
      await put(value);
    expect(await db.sql('SELECT count(*) FROM floats')).toEqual([['4']]);
  });

  test('a bulk write, and a read in parts by table or query, have each row once', async () => {
    const { warehouse, send, load } = await connected();
    await send(idRows(-30_000, 30_000, "CASE WHEN id % 5 > 0 THEN 'k' || id END AS k"), {
      table: 'many',
      key: ['id'],
    });
    expect(await db.sql('SELECT count(*), sum(id), count(k) FROM many')).toEqual([
      ['60000', '-30000', '24000'],
    ]);
    await load({ table: 'many', partitions: 4 });
    await load(
      {
        query: 'SELECT id, k FROM many; ',
        where: 'id >= 0 -- only',
        partitions: 3,
        hashField: 'k',
      },
      'ns.some',
    );
    expect([await warehouse.ids(), await warehouse.ids('ns.some')]).toEqual([
      range(-30_000, 30_000),
      range(0, 30_000),
    ]);
  });

  test('append, upsert and overwrite are all or nothing, and round no value', async () => {
    const { warehouse, send } = await connected();
    await db.sql(
      'CREATE TABLE prices (id int PRIMARY KEY, price decimal(6, 1), code varchar(2), day date)',
    );
    const prices = { table: 'prices' };
    await send(idRows(1, 3, '1.5 AS price'), prices);
    await send(idRows(2, 4, '2.5 AS price'), { ...prices, mode: 'upsert' });
    const refusals = {
      '1.25 AS price': 'does not fit price',
      "'abc' AS code": 'too long',
      "TIMESTAMP '2026-01-01 10:00' AS day": 'does not fit day',
      '1 AS other': 'prices has no column other',
    };
    for (const [column, problem] of Object.entries(refusals))
      await expect(
        send(idRows(7, 8, column), { ...prices, mode: 'overwrite' }),
      ).rejects.toMatchObject(coded('CONNECTION_FAILED', problem));
    await expect(
      send(idRows(1, 2, '1 AS price'), { ...prices, mode: 'upsert', key: ['price'] }),
    ).rejects.toThrow('goes by the primary key');
    const twice = warehouse.job(async (job) => {
      for (const table of ['prices', 'fresh', 'prices'])
        await job.sql(idRows(9, 10)).writeConnection('db', { table });
    });
    await expect(twice).rejects.toThrow(/duplicate/i);
    expect(await db.sql('SELECT id, price FROM prices ORDER BY 1')).toEqual([
      ['1', '1.5'],
      ['2', '2.5'],
      ['3', '2.5'],
    ]);
    await send(idRows(5, 6), { ...prices, mode: 'overwrite' });
    expect(await db.sql('SELECT id FROM prices')).toEqual([['5']]);
  });

  test('an upsert leaves the last row of a key, and never takes the place of a row with another', async () => {
    const { send } = await connected();
    const id =
      server.start === startPostgresql
        ? 'id int, PRIMARY KEY (id) INCLUDE (mail)'
        : 'id int AUTO_INCREMENT PRIMARY KEY';
    await db.sql(`CREATE TABLE members (${id}, mail varchar(9) UNIQUE)`);
    const upsert = (values: string) =>
      send(`FROM (VALUES ${values}) t(id, mail)`, { table: 'members', mode: 'upsert' });
    await upsert("(1, 'a'), (2, 'b'), (1, 'c')");
    await expect(upsert("(3, 'b')")).rejects.toThrow(/duplicate/);
    await upsert("(2, 'd')");
    expect(await db.sql('SELECT * FROM members ORDER BY 1')).toEqual([
      ['1', 'c'],
      ['2', 'd'],
    ]);
    if (server.start === startPostgresql) return;
    await upsert("(NULL::INT, 'e'), (NULL, 'f')");
    expect(await db.sql('SELECT mail FROM members ORDER BY 1')).toEqual([
      ['c'],
      ['d'],
      ['e'],
      ['f'],
    ]);
  });

  test('key bookmarks read each row once, and a failed run moves none', async () => {
    const { warehouse, send, load } = await connected();
    const add = (from: number, to: number) =>
      send(
        `SELECT 9007199254740992 + id // 3 AS a, TIMESTAMP '2026-01-01' + to_microseconds(id) AS b, id, -id AS down, NULL::INT AS empty FROM (${idRows(from, to)})`,
        {
          table: 'keyed',
          key: ['a', 'b'],
        },
      );
    const loadAll = async () => {
      await load({ table: 'keyed', bookmark: 'key', partitions: 2 });
      await load(
        {
          query: 'SELECT * FROM keyed',
          bookmark: 'down',
          bookmarkKeys: ['down'],
          bookmarkOrder: 'desc',
        },
        'ns.down',
      );
    };
    await add(0, 4);
    await loadAll();
    await loadAll();
    await add(4, 11);
    const broken = {
      [db.url('wrong-password')]: server.refusal,
      [db.url().replace(String(db.port), String(await freePort()))]: 'ECONNREFUSED',
    };
    for (const [url, cause] of Object.entries(broken)) {
      warehouse.connections.set('db', url);
      await expect(loadAll()).rejects.toMatchObject(
        coded('CONNECTION_FAILED', new RegExp(`The connection db .*${cause}`)),
      );
    }
    warehouse.connections.set('db', db.url());
    await loadAll();
    expect([await warehouse.ids(), await warehouse.ids('ns.down')]).toEqual([
      range(0, 11),
      range(0, 11),
    ]);
    await expect(
      load({ table: 'keyed', bookmark: 'null', bookmarkKeys: ['empty'] }),
    ).rejects.toThrow('would never read it');
    await expect(load({ table: 'many', bookmark: 'key' })).rejects.toMatchObject({
      code: 'BOOKMARK_MISMATCH',
    });
  });

  if (server === MySQL)
    return void test('a first password needs TLS, or leave to fetch the public key', async () => {
      const { read } = await connected();
      const url = db.url().replace('&allowPublicKeyRetrieval=true', '');
      const one = { query: 'SELECT 1 AS n' };
      // The server forgets the passwords that it has seen.
      await db.sql('FLUSH PRIVILEGES');
      await expect(read(one, url)).rejects.toThrow('allowPublicKeyRetrieval');
      expect(await read(one, `${url}&sslMode=VERIFY_IDENTITY&sslrootcert=${db.authority}`)).toEqual(
        [[1]],
      );
    });

  test('the blueprint database-ingest follows changed rows', async ({ onTestFinished }) => {
    const daemon = await TestDaemon.start();
    onTestFinished(() => daemon.close());
    await db.sql(
      "CREATE TABLE people (id int PRIMARY KEY, name text, version int); INSERT INTO people VALUES (1, 'a', 1), (2, 'b', 2)",
    );
    await daemon.firn('connection', 'create', 'db', db.url());
    expect((await daemon.firn('connection', 'test', 'db')).stdout).toContain('Connected to');
    const parameters = [
      'connection=db',
      'source=people',
      'table=crm.people',
      'bookmarkKeys=version',
      'key=id',
    ];
    await daemon.firn(
      'blueprint',
      'run',
      'database-ingest',
      'people',
      ...parameters.flatMap((each) => ['--param', each]),
    );
    await daemon.firn('workflow', 'run', 'people');
    await db.sql("UPDATE people SET name = 'c', version = 3 WHERE id = 1");
    await daemon.firn('workflow', 'run', 'people');
    expect(await daemon.sql('SELECT name FROM crm.people ORDER BY id')).toEqual([
      { name: 'c' },
      { name: 'b' },
    ]);
    expect((await daemon.firn('job', 'bookmark', 'show', 'people-load')).stdout).toContain('["3"]');
  });
});
