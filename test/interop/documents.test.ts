import { BSON, MongoClient } from 'mongodb';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { WriteConnectionOptions } from '../../src/index.js';
import { connectedTo } from '../support/connections.js';
import { crawled, externalColumns } from '../support/crawls.js';
import { AWS_ENV, freePort } from '../support/processes.js';
import { tcpProxy } from '../support/tcp-proxy.js';
import { coded, idRows, range, T } from '../support/warehouse.js';
import { startMongo } from './peers/databases.js';
import { startAwsServer } from './peers/servers.js';

const VALUES = String.raw`SELECT 9007199254740993 AS id, '12345678901234.000000000000000001'::DECIMAL(38, 18) AS n, true AS b,
  '2026-01-01' AS text, '\x00\xFF'::BLOB AS raw, {'a b': [1, 2]::BIGINT[], 'c': NULL::VARCHAR} AS s`;

async function startDynamoDb() {
  const server = await startAwsServer();
  return {
    ...server,
    url: `dynamodb://${AWS_ENV.AWS_ACCESS_KEY_ID}:${AWS_ENV.AWS_SECRET_ACCESS_KEY}@us-east-1?endpoint=${server.url}`,
  };
}

describe.each(Object.entries({ MongoDB: startMongo, DynamoDB: startDynamoDb }))(
  '%s',
  (name, start) => {
    let server: { url: string; close(): Promise<void> };
    beforeAll(async () => void (server = await start()));
    afterAll(() => server.close());

    test('every value comes back as it went, and a crawl finds its type', async () => {
      const { warehouse, send, load } = await connectedTo(server.url);
      await warehouse.write(VALUES, {}, 'ns.sent');
      await send('FROM ns.sent', { table: 'hard', key: ['id'] });
      await load({ table: 'hard' });
      expect(await warehouse.rows(T, 'id, n, b, text, raw, s')).toEqual(
        await warehouse.rows('ns.sent'),
      );
      await crawled(warehouse, { targets: [{ connection: 'db' }] });
      expect(await externalColumns(warehouse, 'raw.hard')).toContain(
        'id long, n decimal(38, 18), b boolean, text string, raw binary, s struct<a b: list<long>, c: string>',
      );
      expect(await warehouse.rows('raw.hard')).toEqual(await warehouse.rows());
    });

    test('parts and a bookmark read each record once, and a source that is down moves nothing', async () => {
      const { warehouse, send, load } = await connectedTo(server.url);
      const add = (from: number, to: number) =>
        send(idRows(from, to), { table: 'many', key: ['id'], mode: 'upsert' });
      const loadNew = () =>
        load({ table: 'many', partitions: 3, bookmark: 'b', bookmarkKeys: ['id'] });
      await add(-5, 99);
      await loadNew();
      await loadNew();
      await add(90, 300);
      const down = server.url.replace(/(?<=127.0.0.1:)\d+/, String(await freePort()));
      warehouse.connections.set(
        'db',
        name === 'MongoDB' ? `${down}&serverSelectionTimeoutMS=500` : down,
      );
      await expect(loadNew()).rejects.toMatchObject(
        coded('CONNECTION_FAILED', /The connection db .*ECONNREFUSED/),
      );
      warehouse.connections.set('db', server.url);
      await loadNew();
      expect(await warehouse.ids()).toEqual(range(-5, 300));
      await expect(load({ table: 'many', bookmark: 'c', bookmarkKeys: ['other'] })).rejects.toThrow(
        'would never read it',
      );
      await expect(load({ table: 'missing' })).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
    });

    test('an upsert leaves the last row of each key', async () => {
      // moto takes a batch that repeats a key, and DynamoDB does not, so the requests are checked too.
      const port = Number(/127.0.0.1:(\d+)/.exec(server.url)?.[1]);
      let sent = '';
      const proxy = await tcpProxy(port, (text) => void (sent += text));
      const isDynamoDb = name === 'DynamoDB';
      const { send, read } = await connectedTo(
        isDynamoDb ? server.url.replace(`:${port}`, `:${proxy}`) : server.url,
      );
      const table = 'repeated';
      await send('SELECT id % 3 AS k, id FROM range(60) t(id)', {
        table,
        key: ['k'],
        mode: 'upsert',
      });
      const rows = await read({ table }, server.url);
      expect(rows.map((row) => row.slice(-2).map(Number)).sort()).toEqual([
        [0, 57],
        [1, 58],
        [2, 59],
      ]);
      if (!isDynamoDb) return;
      expect(sent.match(/PutRequest/g)).toHaveLength(3);
      await expect(send('SELECT 1 AS k, 1 AS id', { table, key: ['id'] })).rejects.toThrow(
        'its key is k',
      );
    });

    if (name !== 'MongoDB') return;

    test('TLS checks the name, in either spelling of the options, and a password is needed', async () => {
      const { send, read } = await connectedTo(server.url);
      await send('SELECT 1 AS _id', { table: 'secure' });
      const common = server.url.replace('tls=true&tlsCAFile', 'sslmode=require&sslrootcert');
      const byName = (url: string) =>
        `${url.replace('127.0.0.1', 'localhost')}&serverSelectionTimeoutMS=700`;
      const table = { table: 'secure' };
      for (const url of [server.url, common]) {
        expect(await read(table, url)).toEqual([[1n]]);
        await expect(read(table, byName(url))).rejects.toThrow('does not match certificate');
      }
      expect(await read(table, byName(common).replace('=require', '=verify-ca'))).toEqual([[1n]]);
      await expect(read(table, server.url.replace(/:p.*@/, ':wrong@'))).rejects.toThrow(
        'Authentication failed',
      );
      await expect(read(table, server.url.replace(/firn:.*@/, ''))).rejects.toThrow(
        'requires authentication',
      );
    });

    test('documents that are read and written back keep their keys and references', async ({
      onTestFinished,
    }) => {
      const { warehouse } = await connectedTo(server.url);
      const client = new MongoClient(server.url);
      onTestFinished(() => client.close());
      const id = () => new BSON.ObjectId();
      const legacy = (byte: number) => new BSON.Binary(Buffer.alloc(16, byte), 3);
      const keys = {
        ids: [id(), id(), id()],
        mixed: [id(), id().toHexString(), 'text'],
        legacy: [legacy(1), legacy(2)],
        compound: [
          { shop: id(), n: 1 },
          { shop: id(), n: 2 },
        ],
        numbers: [1, 2],
      };
      const collection = (table: string) =>
        client.db().collection<{ _id: never; n: number }>(table);
      const all = (table: string) => collection(table).find().sort('n').toArray();
      const copy = (from: string, options: WriteConnectionOptions) =>
        warehouse.job((job) =>
          job
            .sql('SELECT * REPLACE (n + 10 AS n) FROM rows', {
              rows: job.read.connection('db', { table: from }),
            })
            .writeConnection('db', options),
        );
      for (const [table, ids] of Object.entries(keys)) {
        const documents = ids.map((_id, n) => ({
          _id: _id as never,
          n,
          lines: [{ item: id() }],
          hash: id().toHexString(),
        }));
        await collection(table).insertMany(documents);
        await copy(table, { table, mode: 'upsert' });
        expect(await all(table), table).toEqual(
          documents.map((each) => ({ ...each, n: each.n + 10 })),
        );
      }
      const expected = (await all('ids')).map((each) => ({ ...each, n: each.n + 10 }));
      await copy('ids', { table: 'fresh', objectIds: ['_id', 'lines.item'] });
      await copy('ids', { table: 'ids', mode: 'overwrite' });
      expect([await all('fresh'), await all('ids')]).toEqual([expected, expected]);
      await expect(
        warehouse.job((job) =>
          job
            .sql('SELECT NULL::INT AS _id')
            .writeConnection('db', { table: 'ids', mode: 'upsert' }),
        ),
      ).rejects.toThrow('no value in its key _id');
    });

    test("BSON's own types are read and written, by filter and by pipeline", async ({
      onTestFinished,
    }) => {
      const { warehouse, send, load } = await connectedTo(server.url);
      const client = new MongoClient(server.url);
      onTestFinished(() => client.close());
      const _id = new BSON.ObjectId();
      const own = {
        at: new Date(1500),
        d: new BSON.Double(2),
        u: new BSON.UUID('f79c3e09-677c-4bbd-a479-3f349cb785e7'),
      };
      await client
        .db()
        .collection('own')
        .insertMany([
          { _id, ...own, n: BSON.Decimal128.fromString('1E+3') },
          { d: new BSON.Double(9) },
        ]);
      await load({ table: 'own', where: '{"d": {"$lt": 5}}' });
      expect(await warehouse.rows()).toEqual([
        [
          _id.toHexString(),
          '1970-01-01T00:00:01.5+00:00',
          2,
          own.u.toHexString(),
          '1000.000000000000000000',
        ],
      ]);
      await send(`SELECT "at", d, u FROM ${T}`, { table: 'copy', mode: 'overwrite' });
      expect(
        await client.db().collection('copy').findOne({}, { promoteValues: false }),
      ).toMatchObject(own);
      await load(
        { table: 'own', query: '[{"$group": {"_id": "all", "d": {"$sum": "$d"}}}]' },
        'ns.sum',
      );
      expect(await warehouse.rows('ns.sum')).toEqual([['all', 11]]);
      await expect(
        send("SELECT TIMESTAMP '2026-01-01 00:00:00.0001' AS t", { table: 'copy' }),
      ).rejects.toThrow('to the millisecond');
    });
  },
);
