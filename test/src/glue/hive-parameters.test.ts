import type { Glue, TableInput } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { addTime, DatePattern } from '../../../jobs/external/date-pattern.js';
import { unescapedCsv } from '../../../jobs/external/hive-escapes.js';
import { TestDaemon } from '../../support/daemon.js';
import { glueOf, refusalOf } from '../../support/glue.js';
import { columns, DatabaseName } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;

async function glueWith(name: string, roles: string[]): Promise<Glue> {
  const body = { name, roles, kind: 'access-key' };
  const key = await daemon.api<{ id: string; secret: string }>('POST', '/credentials', body);
  return glueOf(daemon, `${key.id}:${key.secret}`);
}

beforeAll(async () => {
  daemon = await TestDaemon.start('--auth', 'on');
  glue = await glueWith('boss', ['admin']);
  await glue.createDatabase({ DatabaseInput: { Name: DatabaseName } });
});
afterAll(() => daemon.close());

type Texts = Record<string, string>;

const inputOf = (
  Name: string,
  Parameters: Texts,
  keys: string[] = [],
  serde: Texts = {},
): TableInput => ({
  Name,
  Parameters,
  PartitionKeys: columns(...keys),
  StorageDescriptor: {
    Location: `file://${daemon.dir.at(Name)}`,
    Columns: columns('id int', 'note string'),
    SerdeInfo: {
      SerializationLibrary: 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe',
      Parameters: { 'field.delim': ',', ...serde },
    },
  },
});

const create = (...given: Parameters<typeof inputOf>) =>
  glue.createTable({ DatabaseName, TableInput: inputOf(...given) });

const projection = (settings: Texts, template?: string): Texts => ({
  'projection.enabled': 'true',
  ...Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [`projection.${key}`, value]),
  ),
  ...(template && { 'storage.location.template': `file://${daemon.dir.at(template)}` }),
});

const arrive = (...folders: string[]) =>
  folders.forEach((folder, index) => daemon.dir.write(`${folder}/part`, `${index + 1},x\n`));

const valuesOf = async (sql: string) =>
  (await daemon.sql(`${sql} ORDER BY id`)).map((row) => Object.values(row).map(String).join(' '));

test('escape.delim makes the next character data', async () => {
  const lines = [String.raw`1,a\,b`, String.raw`2,"c\\`, String.raw`3,\N`, String.raw`4,\\N`];
  daemon.dir.write(
    'escaped/part',
    [...lines, String.raw`5,d\ne`, '6,f\\\ng', String.raw`\N,\N`].join('\r\n'),
  );
  await create('escaped', {}, [], { 'escape.delim': '\\' });
  const rows = await daemon.sql('SELECT note FROM shop.escaped ORDER BY id');
  expect(rows.map(({ note }) => note)).toEqual(['a,b', '"c\\', null, '\\N', 'd\ne', 'f\ng', null]);
});

test("in Hive's text a row of only nulls is a row", async () => {
  daemon.dir.write('nulls/part', '1,a\n\\N,\\N\n');
  await create('nulls', {});
  expect(await valuesOf('FROM shop.nulls')).toEqual(['1 a', 'null null']);
});

test('unescaping gives the same however the text is cut into pieces', async () => {
  const text = 'a\\|b|\\\\|\\N\r\n|c\\\r|d\\';
  const dialect = { escape: '\\', delimiter: '|', nullValues: ['\\N'], nullText: 'NULL' };
  for (let cut = 0; cut <= text.length; cut++) {
    let csv = '';
    for await (const part of unescapedCsv([text.slice(0, cut), text.slice(cut)], dialect))
      csv += part;
    expect(csv).toBe('a|b,\\,NULL\n,"c\r",d\\');
  }
});

test('projection finds the partitions of enums and integers, and a filter opens no other', async () => {
  arrive(
    ...['eu/n=01', 'eu/n=03', 'us/n=05', 'eu/n=02', 'asia/n=01'].map(
      (path) => `plain/region=${path}`,
    ),
  );
  const settings = {
    'region.type': 'enum',
    'region.values': 'eu,us',
    'n.type': ' INTEGER',
    'n.range': '1, 9',
    'n.interval': '2',
    'n.digits': '2',
  };
  await create('plain', projection(settings), ['region string', 'n int']);
  const rows = (where: string) => valuesOf(`SELECT id, region, n FROM shop.plain WHERE ${where}`);
  expect(await rows('true')).toEqual(['1 eu 1', '2 eu 3', '3 us 5']);

  daemon.dir.write('plain/region=us/n=01/part', 'broken,x\n');
  await expect(rows('true')).rejects.toThrow('broken');
  expect(await rows("region = 'eu'")).toEqual(['1 eu 1', '2 eu 3']);
  expect(await rows('n > 1 AND n <= 5')).toEqual(['2 eu 3', '3 us 5']);
  expect(await rows('n IN (2, 5, 11)')).toEqual(['3 us 5']);
});

test('a template places dates, up to now', async () => {
  const pattern = new DatePattern('yyyy/MM/dd');
  const daysAgo = (days: number) => pattern.print(addTime(Date.now(), -days, 'DAYS'));
  arrive(...['2024/02/28', '2024/02/29', daysAgo(0), daysAgo(-3)].map((day) => `logs/${day}/all`));
  const settings = (range: string) =>
    projection(
      { 'day.type': 'date', 'day.format': 'yyyy/MM/dd', 'day.range': range },
      'logs/${day}/all/',
    );
  await create('days', settings('2024/02/29,NOW'), ['day date']);
  await create('recent', settings('NOW - 2 DAYS,NOW'), ['day string']);
  expect(await valuesOf('SELECT id FROM shop.days')).toEqual(['2', '3']);
  expect(await valuesOf('SELECT id, day FROM shop.recent')).toEqual([`3 ${daysAgo(0)}`]);
  daemon.dir.write('logs/2024/03/05/all/part', 'broken,x\n');
  expect(await valuesOf("SELECT id, day FROM shop.days WHERE day < '2024-03-01'")).toEqual([
    '2 2024-02-29',
  ]);
});

test.for([
  ["yyyy-MM-dd'T'HH", '2024-01-31T23', 1, 'HOURS', '2024-02-01T00'],
  ['yyyyMMdd', '20240131', 1, 'MONTHS', '20240229'],
  ['d MMM yy', '29 Feb 24', 1, 'YEARS', '28 Feb 25'],
  ['yyyy/DDD', '2024/360', 1, 'WEEKS', '2025/001'],
] as const)(
  'dates of the format %s are read, stepped and printed',
  ([format, text, count, unit, next]) => {
    const pattern = new DatePattern(format);
    expect(pattern.print(addTime(pattern.parse(text), count, unit))).toBe(next);
  },
);

test('an injected column, and a vast range, take their values from the filter', async () => {
  arrive('devices/a/7', 'devices/b/900000000000', 'devices/c/7', 'secret/7');
  const settings = { 'device.type': 'injected', 'n.type': 'integer', 'n.range': '0,999999999999' };
  await create('devices', projection(settings, 'devices/${device}/${n}'), [
    'device string',
    'n bigint',
  ]);
  const rows = (where: string) => valuesOf(`SELECT id, device FROM shop.devices WHERE ${where}`);
  expect(await rows("device IN ('a', 'b') AND n IN (7, 900000000000)")).toEqual(['1 a', '2 b']);
  expect(await rows("device = 'c' AND n < 10")).toEqual(['3 c']);
  await expect(rows('n = 7')).rejects.toThrow(
    'device is injected, so a filter must give its values',
  );
  await expect(rows("device = '../secret' AND n = 7")).rejects.toThrow(
    'is no folder of a partition',
  );
});

test.for<[Texts, string | undefined, string]>([
  [{}, undefined, 'projection.k.type is not set'],
  [{ 'k.type': 'integer', 'k.range': '1-9' }, undefined, 'range needs two values'],
  [{ 'k.type': 'date', 'k.format': 'yyyy-ww' }, undefined, 'does not know ww'],
  [
    { 'k.type': 'date', 'k.format': 'yyyyMMdd', 'k.range': '20240230,NOW' },
    undefined,
    'is no date of the format',
  ],
  [{ 'k.type': 'enum', 'k.values': 'a' }, 'bad/all', 'template lacks ${k}'],
])('the projection %o is refused by name', async ([settings, template, problem]) => {
  await create('bad', projection(settings, template), ['k string']);
  onTestFinished(async () => void (await glue.deleteTable({ DatabaseName, Name: 'bad' })));
  await expect(daemon.sql('FROM shop.bad')).rejects.toThrow(problem);
});

test("a template outside the table's folder takes an administrator", async () => {
  arrive('own/a', 'private/a');
  const settings = (template: string) =>
    projection({ 'k.type': 'enum', 'k.values': 'a' }, template);
  await create('own', settings('own/${k}'), ['k string']);
  const point = (client: Glue) =>
    client.updateTable({
      DatabaseName,
      TableInput: inputOf('own', settings('private/${k}'), ['k string']),
    });
  await daemon.define('role', 'writer', { grants: [{ rights: ['read', 'write'], on: 'shop.*' }] });
  const writer = await glueWith('writer', ['writer']);
  expect(await refusalOf(point(writer))).toMatch(/^AccessDenied.*administer/);
  await point(glue);
  await point(writer);
  expect(await valuesOf('SELECT id FROM shop.own')).toEqual(['2']);
});

test('a Delta or Hudi table is refused by its parameters or its folder, also by a load', async () => {
  arrive('said', 'hudi', 'found');
  daemon.dir.write('found/_delta_log/00000000000000000000.json', '{}');
  await create('said', { table_type: 'DELTA' });
  await create('hudi', { 'spark.sql.sources.provider': 'hudi' });
  await create('found', {});
  await expect(daemon.sql('FROM shop.said')).rejects.toThrow('shop.said: it is a Delta Lake table');
  await expect(daemon.sql('FROM shop.hudi')).rejects.toThrow('shop.hudi: it is a Hudi table');
  await expect(daemon.sql('FROM shop.found')).rejects.toThrow('found: it is a Delta Lake table');
  const { stderr } = await daemon.attempt('load', 'shop.loaded', daemon.dir.at('found'));
  expect(stderr).toContain('found: it is a Delta Lake table');
});
