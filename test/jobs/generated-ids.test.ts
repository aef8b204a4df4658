import { expect, test } from 'vitest';
import { rewindBookmarks } from '../../jobs/bookmarks/store.js';
import type { JobRun } from '../../jobs/run-job.js';
import type { Frame, Job } from '../../src/index.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

async function shop() {
  const warehouse = await TestWarehouse.open();
  const folder = warehouse.dir.at('orders');
  /** An order's items and their tags all carry its name. */
  const arrive = (order: string) =>
    warehouse.dir.write(
      `orders/${order}.jsonl`,
      JSON.stringify({ order, items: [1, 2].map((n) => ({ sku: order + n, tags: [order + n] })) }),
    );
  const split = async (orders: Frame, name = 'o') => {
    const frames = orders.relationalize(name);
    for (const ending of ['', '_items', '_items_tags'])
      await frames.get(name + ending).writeTo(`ns.o${ending}`);
  };
  const joined = async () => {
    let lines: string[] = [];
    await warehouse.job(async (job) => {
      const found = await job
        .sql(
          `SELECT concat_ws(' ', o."order", i."items.val.sku", t."items.val.tags.val") AS line
          FROM ns.o AS o JOIN ns.o_items AS i ON o.items = i.id
          JOIN ns.o_items_tags AS t ON i."items.val.tags" = t.id ORDER BY line`,
        )
        .collect();
      lines = found.map(({ line }) => String(line));
    });
    return lines;
  };
  return { warehouse, folder, arrive, split, joined };
}

const linesOf = (...orders: string[]) =>
  orders.flatMap((order) => [1, 2].map((n) => `${order} ${order}${n} ${order}${n}`)).sort();

test('children join their own parents across runs, whatever happens to the bookmarks', async () => {
  const { warehouse, folder, arrive, split, joined } = await shop();
  const load = (run: Partial<JobRun> = {}, name = 'o') =>
    warehouse.job((job) => split(job.read.json(folder, { bookmark: 'in' }), name), {}, run);
  arrive('a');
  await load();
  arrive('b');
  await load({}, 'renamed');
  expect(await joined()).toEqual(linesOf('a', 'b'));

  arrive('c');
  await load({ bookmarks: 'pause' });
  await rewindBookmarks(warehouse.service.db, 'test');
  await load();
  expect(await joined()).toEqual(linesOf('a', 'a', 'b', 'b', 'c', 'c'));
});

test('they do so across batches, in a loop, and without a bookmark', async () => {
  const { warehouse, folder, arrive, split, joined } = await shop();
  arrive('a');
  arrive('b');
  const options = { format: 'json', bookmark: 'in', maxFiles: 1, minAge: '0s' } as const;
  await warehouse.job((job) =>
    job.stream
      .files(folder, { ...options, stopWhenCaughtUp: true })
      .forEachBatch((batch) => split(batch)),
  );
  await warehouse.job(async (job) => {
    for (const order of ['c', 'd']) await split(job.read.json(arrive(order)));
  });
  expect(await joined()).toEqual(linesOf('a', 'b', 'c', 'd'));
});

test('a frame of a table keeps its ids across a commit', async () => {
  const warehouse = await TestWarehouse.open();
  await warehouse.write('SELECT [7] AS items', {}, 'ns.source');
  await warehouse.job(async (job) => {
    const frames = job.read.table('ns.source').relationalize('o');
    await frames.get('o').writeTo('ns.o');
    await job.commit();
    expect(await frames.get('o_items').select('id').collect()).toEqual([{ id: 1n }]);
  });
});

test.for<[string, (rows: Frame) => Frame]>([
  ['identifier', (rows) => rows.identifier({ start: 10 })],
  ['findMatches', (rows) => rows.findMatches(['name'], { name: 'id', start: 10 })],
])('%s goes on after committed rows only', async ([, numbered]) => {
  const warehouse = await TestWarehouse.open();
  const load = (job: Job) =>
    numbered(job.read.csv(warehouse.dir.at('in'), { bookmark: 'in' })).writeTo(T);
  warehouse.dir.write('in/1.csv', 'name\nAnn\nBob\n');
  await warehouse.job(load);
  warehouse.dir.write('in/2.csv', 'name\nCyd\n');
  await expect(warehouse.job((job) => load(job).then(() => job.arg('x')))).rejects.toThrow();
  await warehouse.job(load);
  await warehouse.job(load);
  expect(await warehouse.ids()).toEqual([10, 11, 12]);
});

test('identifier starts again for rows that are read whole, unless it is told to go on', async () => {
  const warehouse = await TestWarehouse.open();
  const load = (continueIds?: boolean) =>
    warehouse.job((job) => job.sql(idRows(0, 2)).identifier({ continueIds }).writeTo(T));
  await load();
  await load();
  expect(await warehouse.ids()).toEqual([1, 1, 2, 2]);
  await warehouse.delete('true');
  await load(true);
  await load(true);
  expect(await warehouse.ids()).toEqual([1, 2, 3, 4]);
});

test('of two runs that gave out the same ids, only one commits', async () => {
  const { warehouse, arrive, split, joined } = await shop();
  await warehouse.job((job) => split(job.read.json(arrive('a'))));
  const overtaken = warehouse.job(async (job) => {
    await split(job.read.json(arrive('b')));
    await warehouse.job((inner) => split(inner.read.json(arrive('c'))));
  });
  await expect(overtaken).rejects.toMatchObject(coded('CONCURRENT_CHANGE', /continueIds/));
  expect(await joined()).toEqual(linesOf('a', 'c'));
});
