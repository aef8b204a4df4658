import { cpSync, existsSync, readFileSync, symlinkSync, truncateSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { printTableMetadata } from '../../catalog/format/table-metadata-json.js';
import { parseTableName } from '../../catalog/format/table-name.js';
import { dropTable } from '../../catalog/service/dropped-tables.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { appendFiles } from '../../catalog/table/commit/write-steps.js';
import { writeDataFiles } from '../../catalog/table/write/write-files.js';
import { parseDuration } from '../../config/units.js';
import { orphans, restoreOrphans } from '../../optimizers/orphans/orphans.js';
import { purgeTable } from '../../optimizers/purge.js';
import { filesUnder, pathOf, writeAt } from '../support/scratch.js';
import { coded, idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../support/warehouse.js';

const ANY_AGE = { olderThan: '0s', force: true };
const later = (duration: string) => ({ nowMs: Date.now() + parseDuration(duration) });

async function open() {
  const warehouse = await TestWarehouse.open();
  const folder = warehouse.dir.at('tables', 't');
  await warehouse.create(T, 'id int', { location: `file://${folder}/`, properties: MERGE_ON_READ });
  await warehouse.write(idRows(0, 3));
  const plant = (name: string, age = '0s') => {
    const [path, time] = [
      writeAt(`${folder}/${name}`, name),
      new Date(Date.now() - parseDuration(age)),
    ];
    utimesSync(path, time, time);
    return path;
  };
  return { warehouse, folder, plant };
}

test('every kind of file that the table needs stays, in any spelling, and only strays go', async () => {
  const { warehouse, folder, plant } = await open();
  await warehouse.delete('id = 0');
  await warehouse.optimize('statistics');
  symlinkSync(folder, warehouse.dir.at('alias'));
  for (const prefix of [
    folder,
    `file:${folder}`,
    `file://localhost${folder}/`,
    warehouse.dir.at('alias'),
  ]) {
    const files = await writeDataFiles(warehouse, (await warehouse.load()).metadata, idRows(9, 10));
    await warehouse.commit(
      appendFiles(
        files.map((file) => ({ ...file, path: file.path.replace(`file://${folder}`, prefix) })),
      ),
    );
  }
  const [snapshotId, statisticsPath] = [
    await warehouse.head(),
    plant('metadata/partitions.parquet'),
  ];
  await warehouse.commit(() => [
    {
      action: 'set-partition-statistics',
      partitionStatistics: { snapshotId, statisticsPath, fileSizeInBytes: 1n },
    },
  ]);
  for (const name of [
    'metadata/version-hint.text',
    'metadata/.version-hint.text.crc',
    '../t_2/neighbour',
    '../linked/target',
  ])
    plant(name);
  symlinkSync(`${folder}/../linked`, `${folder}/data/link`);
  const needed = filesUnder(warehouse.dir.at('tables'));
  for (const name of [
    'data/stray.parquet',
    'data/.stray.parquet.crc',
    'metadata/snap-stray.avro',
    'metadata/broken.metadata.json',
  ])
    plant(name);

  expect((await warehouse.optimize('orphans', ANY_AGE)).metrics.filesDeleted).toBe(4);
  expect(filesUnder(warehouse.dir.at('tables'))).toEqual(needed);
});

test('among many files in one folder, a needed link keeps the file that it leads to', async () => {
  const { warehouse, folder, plant } = await open();
  const paths = range(0, 100).map((index) => plant(`data/${index}.parquet`));
  const link = `${folder}/data/link.parquet`;
  symlinkSync(plant('data/behind.parquet'), link);
  const file = { content: 'data', format: 'PARQUET', specId: 0, partition: [] } as const;
  await warehouse.commit(
    appendFiles([...paths, link].map((path) => ({ ...file, path, recordCount: 1, sizeBytes: 1 }))),
  );
  const needed = filesUnder(folder);
  for (const index of range(0, 300)) plant(`data/stray-${index}.parquet`);

  expect((await warehouse.optimize('orphans', ANY_AGE)).metrics.filesDeleted).toBe(300);
  expect(filesUnder(folder)).toEqual(needed);
});

test('age, a running write, the start of a policy and a sub-location each spare files', async () => {
  const { warehouse, plant } = await open();
  const [young, old, ancient, elsewhere] = [
    plant('data/young', '2d'),
    plant('data/old', '4d'),
    plant('data/ancient', '9d'),
    plant('other/old', '4d'),
  ];
  utimesSync(plant('data/undated'), 0, 0);
  const chosen = async (options: object, replaced = {}) =>
    (await orphans.plan(await warehouse.context(replaced), options)).files
      .map(({ location }) => pathOf(location))
      .sort();
  const schedule = { enabledAtMs: later('0s').nowMs - parseDuration('5d') };

  expect(await chosen({})).toEqual([ancient, old, elsewhere]);
  expect(await chosen(ANY_AGE)).toEqual([ancient, old, young, elsewhere]);
  expect(await chosen({ location: 'other' })).toEqual([elsewhere]);
  expect(await chosen({}, { schedule })).toEqual([old, elsewhere]);
  expect(await chosen({ includePreexisting: true }, { schedule })).toEqual([
    ancient,
    old,
    elsewhere,
  ]);
  expect(await chosen({}, { writingSinceMs: schedule.enabledAtMs })).toEqual([ancient]);
  await expect(chosen({ olderThan: '59m' })).rejects.toThrow('--force');
  await expect(chosen({ location: '..' })).rejects.toThrow('is not inside');
});

test('a commit after the table was loaded, or after the plan was made, is seen', async () => {
  const { warehouse } = await open();
  const stale = await warehouse.context(later('4d'));
  await warehouse.write(idRows(3, 4));
  const uncommitted = await writeDataFiles(warehouse, stale.table.metadata, idRows(4, 5));
  const plan = await orphans.plan(stale, { quarantine: '0s' });
  expect(plan.files).toHaveLength(1);
  await warehouse.commit(appendFiles(uncommitted));
  await orphans.run(stale, plan);
  expect(await warehouse.ids()).toEqual([0, 1, 2, 3, 4]);
});

test('quarantined files can be restored until their time is up, and come back if a late commit needs them', async () => {
  const { warehouse, plant } = await open();
  const stray = plant('data/a b/stray', '4d');
  const late = await writeDataFiles(warehouse, (await warehouse.load()).metadata, idRows(3, 4));
  await warehouse.optimize('orphans', ANY_AGE);
  await warehouse.commit(appendFiles(late));
  await warehouse.optimize('orphans');
  expect([existsSync(stray), await warehouse.ids()]).toEqual([false, [0, 1, 2, 3]]);

  await restoreOrphans(await warehouse.context());
  expect(readFileSync(stray, 'utf8')).toBe('data/a b/stray');
  await warehouse.optimize('orphans');
  await warehouse.optimize('orphans', {}, later('4d'));
  expect([existsSync(stray), filesUnder(warehouse.dir.at('.firn-quarantine'))]).toEqual([
    false,
    [],
  ]);
});

test('a needed file that cannot be brought back from quarantine fails the run, and stays there', async () => {
  const { warehouse } = await open();
  const late = await writeDataFiles(warehouse, (await warehouse.load()).metadata, idRows(3, 4));
  await warehouse.optimize('orphans', ANY_AGE);
  await warehouse.commit(appendFiles(late));
  const move: Storage['move'] = (moves) =>
    Promise.resolve(
      moves.map(({ from }) => ({ location: from, problem: 'the disk is read-only' })),
    );
  await expect(
    warehouse.optimize('orphans', {}, { storage: { ...warehouse.storage, move }, ...later('4d') }),
  ).rejects.toMatchObject(coded('STORAGE_FAILED', 'brought back.*read-only'));
  await warehouse.optimize('orphans');
  expect(await warehouse.ids()).toEqual([0, 1, 2, 3]);
});

type Doubt = (table: Awaited<ReturnType<typeof open>>) => Promise<unknown>;

const DOUBTS: Record<string, [Doubt, RegExp]> = {
  'an unreadable manifest': [
    ({ folder }) =>
      Promise.resolve(
        truncateSync(filesUnder(folder).find((path) => path.endsWith('m0.avro')) ?? '', 9),
      ),
    /Cannot read manifest/,
  ],
  'a path in an unfamiliar spelling': [
    async ({ warehouse }) =>
      warehouse.commit(
        appendFiles(
          (await warehouse.plan()).tasks.map(({ file }) => ({
            ...file,
            path: `hdfs://host${pathOf(file.path)}`,
          })),
        ),
      ),
    /Cannot tell which file/,
  ],
  "another table inside this one's folder": [
    async ({ warehouse, folder }) =>
      cpSync(
        pathOf((await warehouse.create('ns.other', 'id int')).metadata.location),
        `${folder}/nested`,
        { recursive: true },
      ),
    /belongs to another table/,
  ],
  "another catalog's newer metadata": [
    async ({ warehouse, folder }) =>
      writeAt(
        `${folder}/metadata/v9.metadata.json`,
        printTableMetadata((await warehouse.load()).metadata),
      ),
    /another catalog/,
  ],
};

test.for(Object.entries(DOUBTS))(
  '%s stops the run, and nothing is deleted',
  async ([, [cause, problem]]) => {
    const table = await open();
    table.plant('data/stray', '9d');
    await cause(table);
    const files = filesUnder(table.folder);
    await expect(table.warehouse.optimize('orphans', ANY_AGE)).rejects.toThrow(problem);
    expect(filesUnder(table.folder)).toEqual(files);
  },
);

test('no table may overlap another, by creation, by a move or by its write paths', async () => {
  const { warehouse, folder } = await open();
  symlinkSync(folder, warehouse.dir.at('alias'));
  const inUse = coded('LOCATION_IN_USE', 'ns.t');
  for (const location of [
    folder,
    `${folder}/inner`,
    warehouse.dir.at('tables'),
    warehouse.dir.at('alias'),
  ]) {
    await expect(
      warehouse.create('ns.other', 'id int', { location }),
      location,
    ).rejects.toMatchObject(inUse);
  }
  await warehouse.create('ns.other', 'id int', { location: `${folder}_2` });
  await expect(
    warehouse.alter({ setProperties: { 'write.data.path': `${folder}/data` } }, 'ns.other'),
  ).rejects.toMatchObject(inUse);
  await expect(
    warehouse.commit(() => [{ action: 'set-location', location: folder }], 'ns.other'),
  ).rejects.toMatchObject(inUse);
});

test("a purge deletes only the table's own reachable files, and none with gc.enabled off", async () => {
  const { warehouse, folder, plant } = await open();
  const borrowed = (await warehouse.plan()).tasks.map(({ file }) => file);
  for (const enabled of ['false', 'true']) {
    await warehouse.create('ns.clone', 'id int', { properties: { 'gc.enabled': enabled } });
    await warehouse.commit(appendFiles(borrowed), 'ns.clone');
    const { metadata, metadataLocation } = await warehouse.load('ns.clone');
    await dropTable(warehouse.service, parseTableName('ns.clone'));
    const outcome = await purgeTable(warehouse, 'ns.clone', metadataLocation).then(
      () => 'purged',
      String,
    );
    expect([outcome, filesUnder(metadata.location).length]).toEqual(
      enabled === 'true' ? ['purged', 0] : [expect.stringContaining('gc.enabled'), 4],
    );
    expect(await warehouse.ids()).toEqual([0, 1, 2]);
  }
  const note = plant('notes.txt');
  await purgeTable(warehouse, T, (await warehouse.load()).metadataLocation);
  expect(filesUnder(folder)).toEqual([note]);
});
