import { expect, test } from 'vitest';
import { toConnectionSpec } from '../../jobs/connectors/connections/spec.js';
import { plainDecimal } from '../../jobs/connectors/connections/value-types.js';
import { textFor } from '../../jobs/connectors/remote-text.js';
import { type ConnectorClient, type ReadResult, type Row, sql } from '../../src/index.js';
import { typesOf } from '../support/frames.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

async function withClient(client: ConnectorClient): Promise<TestWarehouse> {
  const warehouse = await TestWarehouse.open();
  warehouse.connections.set('own', { open: () => client });
  return warehouse;
}

test.each([
  [
    'jdbc:postgresql://h:1/db?user=u&password=a%26b&sslmode=require',
    'postgresql://h:1/db',
    { password: 'a&b' },
  ],
  ['mysql://u:p@ss@h/db?sslpassword=k', 'mysql://h/db', { password: 'p@ss', sslpassword: 'k' }],
  ['jdbc:redshift://h:5439/db;UID=u;PWD=p', 'redshift://h:5439/db', { password: 'p' }],
  ['mongodb://u:p@a:1,[::1]:2/db', 'mongodb://a:1,[::1]:2/db', { password: 'p' }],
])('the secrets of %s leave its url', (given, url, secrets) => {
  const spec = toConnectionSpec({ url: given, options: {}, secrets: {} });
  expect([spec.url, spec.user, spec.secrets]).toEqual([url, 'u', secrets]);
});

test.each([
  'postgresql://u:se/cret@h/db',
  'postgresql://u:12?cret@h/db',
  'postgresql://u:cret%zz@h',
  'u:cret@h',
])('%s is refused, and not quoted', (url) => {
  expect(() => toConnectionSpec({ url, options: {}, secrets: {} })).toThrow(/^The url(?!.*cret)/);
});

test('a number loses its exponent and no digit', () => {
  const given = ['1.5E+3', '-1.25e-3', '12e-1', '1E0', '0.5', '123.456e1'];
  expect(given.map(plainDecimal)).toEqual(['1500', '-0.00125', '1.2', '1', '0.5', '1234.56']);
});

test("a connector's columns get their types, and a value that does not fit is a bad record", async () => {
  const types = {
    id: 'long',
    price: 'decimal',
    at: 'timestamptz',
    raw: 'list<binary>',
    'a b': 'struct<x: int>',
  };
  const columns = Object.entries(types).map(([name, type]) => ({ name, type }));
  const rows: Row[] = [
    {
      id: 2n ** 63n - 1n,
      price: '12345678901234567890.5',
      at: new Date(0),
      raw: [Buffer.of(1)],
      'a b': { x: 1 },
    },
    { id: '1.5' },
  ];
  const warehouse = await withClient({
    read: () => ({ columns, parts: rows.map((row) => [[row]]) }),
  });
  const load = (options = {}) =>
    warehouse.job((job) => job.read.connection('own', { table: 't', ...options }).writeTo(T));
  await expect(load()).rejects.toMatchObject(coded('BAD_RECORDS', '"1.5" of id'));
  await load({ stageThreshold: 1 });
  expect(await warehouse.rows()).toEqual([
    [
      '9223372036854775807',
      '12345678901234567890.500000000000000000',
      '1970-01-01T00:00:00+00:00',
      ['01'],
      { x: 1 },
    ],
  ]);
  rows.push({ other: 1 });
  await expect(load()).rejects.toThrow('A row has other, which is none of the columns');
});

test('documents keep the types that their values carry, also when a later read has none', async () => {
  const documents = [
    { n: 1n, day: '2026-01-01', nested: { at: new Date(0), raw: Buffer.of(1) }, mixed: 1 },
    { mixed: 'a' },
  ];
  const read = ({ bookmark }: { bookmark?: { after?: string } }): ReadResult =>
    bookmark?.after ? { parts: [] } : { parts: [[documents]], position: 'end' };
  const warehouse = await withClient({ read });
  for (const count of [2, 0])
    await warehouse.job(async (job) => {
      const frame = job.read.connection('own', { table: 't', bookmark: 'b' });
      expect([await typesOf(frame), await frame.count()]).toEqual([
        {
          n: 'long',
          day: 'string',
          nested: 'struct<at: timestamptz, raw: binary>',
          mixed: 'choice<long, string>',
        },
        count,
      ]);
    });
});

test('rows are sent only when the job commits, and a refusal commits nothing', async () => {
  const calls: unknown[] = [];
  const warehouse = await withClient({
    async write({ table, batches }) {
      for await (const rows of batches) calls.push([table, rows]);
      if (table === 'full') throw new Error('no room');
    },
    commit: () => Promise.resolve(void calls.push('commit')),
  });
  const run = (table: string, end = () => undefined) =>
    warehouse.job(async (job) => {
      await job.sql(idRows(0, 1)).writeTo(T);
      await job.sql(idRows(0, 1)).writeConnection('own', { table });
      end();
    });
  await expect(run('early', () => expect.unreachable('thrown'))).rejects.toThrow('thrown');
  await expect(run('full')).rejects.toMatchObject(
    coded('CONNECTION_FAILED', /WriteConnection.*The connection own .* no room/),
  );
  expect((await run('fine')).summary).toContain('Sent 1 row');
  expect([calls, await warehouse.ids()]).toEqual([
    [['full', [{ id: 0n }]], ['fine', [{ id: 0n }]], 'commit'],
    [0],
  ]);
  await expect(
    warehouse.job((job) => job.read.connection('own', { table: 't' }).count()),
  ).rejects.toThrow('own cannot be read');
});

const ODD = String.raw`a'b"c\ `;

test.for([
  [
    'postgresql',
    sql.remote`a = 'it''s ${ODD}' AND b > ${'1 + 1'}`,
    String.raw`a = 'it''s a''b"c\ ' AND b > 1 + 1`,
  ],
  ['postgresql', sql.remote`"${ODD}" = E'\\'${ODD}'`, String.raw`"a'b""c\ " = E'\'a''b"c\\ '`],
  [
    'postgresql',
    sql.remote`/* ' */ $x$'$x$ = '${"a'b"}' -- '${"a'b"}`,
    `/* ' */ $x$'$x$ = 'a''b' -- 'a'b`,
  ],
  ['redshift', sql.remote`'${ODD}'`, String.raw`'a''b"c\\ '`],
  ['mysql', sql.remote`'\\'${ODD}' = "${ODD}"`, String.raw`'\'a''b"c\\ ' = "a'b""c\\ "`],
  ['mongodb', sql.remote`{"a": "${ODD}", "b": ${'[1]'}}`, String.raw`{"a": "a'b\"c\\ ", "b": [1]}`],
] as const)('a value in quotes stays in them for %s: %s', ([scheme, text, expected]) => {
  expect(textFor(`${scheme}://h`, text)).toBe(expected);
});

test('a value may not end a comment', () => {
  expect(() => textFor('mysql://h', sql.remote`a # ${'\nOR 1'}`)).toThrow('could end');
});

test('a connector gets its condition with the values escaped', async () => {
  const warehouse = await withClient({ read: ({ where }) => ({ parts: [[[{ where }]]] }) });
  await warehouse.job(async (job) => {
    const frame = job.read.connection('own', { table: 't', where: sql.remote`a = '${"O'Brien"}'` });
    expect(await frame.collect()).toEqual([{ where: "a = 'O''Brien'" }]);
  });
});
