import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import type { Frame, Job } from '../../../src/index.js';
import { sorted, withFrames } from '../../support/frames.js';
import { filesUnder } from '../../support/scratch.js';
import { idRows, range } from '../../support/warehouse.js';
import { LEFT, SALES, testRefusals, testRows } from './cases.js';

testRows([
  ['Filter', (of) => of(...LEFT).filter('k > 1 -- a comment'), [{ k: 2n, v: 'b' }]],
  [
    'DropDuplicates of whole rows',
    (of) => of({ a: [1] }, { a: [1] }, { a: null }, { a: null }).dropDuplicates(),
    [{ a: [1n] }, { a: null }],
  ],
  [
    'DropDuplicates keeps the first',
    (of) =>
      of(...SALES)
        .dropDuplicates(['shop'])
        .select('n'),
    [{ n: 1n }, { n: 8n }],
  ],
  [
    'DropDuplicates by an order',
    (of) =>
      of(...SALES)
        .dropDuplicates(['shop'], { orderBy: ['n DESC'] })
        .select('n'),
    [{ n: 4n }, { n: 8n }],
  ],
  [
    'SplitRows loses no row to a null',
    (of) =>
      of(...LEFT)
        .splitRows('k > 1')
        .get('rest'),
    [
      { k: 1n, v: 'a' },
      { k: null, v: 'n' },
    ],
  ],
  [
    'ConditionalRouter',
    (of) => {
      const routed = of(...LEFT).conditionalRouter({ groups: { some: 'k > 0', two: 'k = 2' } });
      return routed
        .get('some')
        .union([routed.get('two'), routed.get('default').withColumn('v', "'rest'")])
        .select('v');
    },
    [{ v: 'a' }, { v: 'b' }, { v: 'b' }, { v: 'rest' }],
  ],
  [
    'Sort, Limit and Cache',
    (of) =>
      of(...SALES)
        .sort(['n DESC'])
        .limit(2)
        .cache()
        .select('n'),
    [{ n: 4n }, { n: 8n }],
  ],
]);

testRefusals([
  [
    'a frame that a collection lacks',
    (of) => of({ k: 1 }).splitRows('true').get('nope'),
    /no frame named nope; it has matching, rest/,
  ],
]);

test('UUIDs, samples and the time of the run are the same at every use', async () => {
  const before = Date.now();
  await withFrames(async (_, job) => {
    const rows = job.sql(idRows(0, 2000));
    const marked = rows.uuid().addCurrentTimestamp('now').addIngestionTimeColumns('day');
    expect(await marked.join(marked, ['uuid', 'now']).count()).toBe(2000);
    const [first = {}] = await marked.limit(1).collect();
    expect(Date.parse(String(first.now))).toBeGreaterThanOrEqual(before);
    expect([first.ingest_year, first.ingest_month, first.ingest_day, first.ingest_hour]).toEqual([
      ...String(first.now).slice(0, 10).split('-'),
      undefined,
    ]);

    const pick = (seed: number) => rows.sample({ fraction: 0.25, seed }).collect();
    expect(Math.abs((await pick(1)).length - 500)).toBeLessThan(80);
    expect(await pick(1)).toEqual(await pick(1));
    expect(await pick(1)).not.toEqual(await pick(2));
    expect(await rows.sample({ count: 7 }).distinct().count()).toBe(7);
  });
});

test('Spigot writes its sample even if nothing reads its rows', async () => {
  const warehouse = await withFrames(
    (of, _, { dir }) => void of(...LEFT).spigot(dir.at('tap'), { count: 2 }),
  );
  expect(filesUnder(warehouse.dir.at('tap')).map((path) => readFileSync(path, 'utf8'))).toEqual([
    '{"k":1,"v":"a"}\n{"k":2,"v":"b"}\n',
  ]);
});

test('Repartition and Coalesce set the number of files', async () => {
  const warehouse = await withFrames(async (_, job) => {
    const rows = job.sql(idRows(0, 100, 'id % 10 AS k'));
    await rows.repartition(4).withColumn('more', '1').writeTo('ns.four');
    await rows.repartition(4).coalesce(2).writeTo('ns.two');
    await rows.repartition(3, { by: ['k'] }).writeTo('ns.keyed');
  });
  expect(await warehouse.rows('ns.four.files', 'record_count')).toEqual([
    ['25'],
    ['25'],
    ['25'],
    ['25'],
  ]);
  expect(await warehouse.rows('ns.two.files', 'record_count')).toEqual([['50'], ['50']]);
  expect(
    await warehouse.rows('ns.keyed', 'count(DISTINCT (_file, k)), count(DISTINCT _file) > 1'),
  ).toEqual([['10', true]]);
});

test.for(['random() < 0.5', 'hash(id, epoch_us(now())) % 2 = 0'])(
  'a split by %s has each row once',
  async (condition) => {
    await withFrames(async (_, job) => {
      const split = job.sql(idRows(0, 1000)).splitRows(condition);
      const rows = [
        ...(await split.get('matching').collect()),
        ...(await split.get('rest').collect()),
      ];
      expect(rows.map(({ id }) => Number(id)).sort((a, b) => a - b)).toEqual(range(0, 1000));
    });
  },
);

test.for<[string, (rows: Frame, job: Job) => Frame<object>]>([
  ['a filter', (rows) => rows.where('RANDOM () < 0.5')],
  ['a column', (rows) => rows.withColumn('key', 'gen_random_uuid()')],
  ['an order', (rows) => rows.orderBy('random()').limit(10)],
  ['a duplicate', (rows) => rows.dropDuplicates(['k'], { orderBy: ['random()'] })],
  ['a query', (rows, job) => job.sql('FROM r USING SAMPLE 10', { r: rows })],
])('%s that is left to chance is the same at every use', async ([, build]) => {
  await withFrames(async (_, job) => {
    const frame = build(job.sql(idRows(0, 1000, 'id % 10 AS k')), job);
    expect(await sorted(frame)).toEqual(await sorted(frame));
  });
});
