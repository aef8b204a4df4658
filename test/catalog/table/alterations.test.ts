import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { parseColumns } from '../../../catalog/format/column-syntax.js';
import { newTableMetadata } from '../../../catalog/format/new-table.js';
import { printTableMetadata } from '../../../catalog/format/table-metadata-json.js';
import { currentSchema, defaultSpec } from '../../../catalog/format/table-metadata.js';
import { parseTableName } from '../../../catalog/format/table-name.js';
import { registerTable } from '../../../catalog/service/tables.js';
import { schemaUpdates } from '../../../catalog/table/commit/alter-table.js';
import { overwriteTable } from '../../../catalog/table/commit/write-steps.js';
import { defineTable, type TableLayout } from '../../../catalog/table/table-definition.js';
import { onlyFile } from '../../support/parquet-files.js';
import { filesUnder, pathOf, writeAt } from '../../support/scratch.js';
import { coded, idRows, T, TestWarehouse } from '../../support/warehouse.js';

const METRICS = 'write.metadata.metrics.column.';
const BLOOM = 'write.parquet.bloom-filter-enabled.column.';
const KEY = 'encryption.key-id';

async function columnProperties(warehouse: TestWarehouse) {
  const { properties } = (await warehouse.load()).metadata;
  return Object.fromEntries(Object.entries(properties).filter(([key]) => key.includes('.column.')));
}

/** A warehouse that has registered a table after `edit` changed the text of its metadata. */
async function withEditedMetadata(
  columns: string,
  layout: TableLayout,
  edit: (text: string) => string,
) {
  const warehouse = await TestWarehouse.open();
  const schema = { schemaId: 0, fields: parseColumns(columns), identifierFieldIds: [] };
  const location = `file://${warehouse.dir.at('old')}`;
  const table = newTableMetadata(defineTable(schema, layout), {
    tableUuid: randomUUID(),
    location,
    nowMs: 1,
  });
  const file = `${location}/metadata/00000-old.metadata.json`;
  writeAt(pathOf(file), edit(printTableMetadata(table)));
  await warehouse.catalog.ensureNamespace(['ns']);
  await registerTable(warehouse.service, parseTableName(T), file);
  return warehouse;
}

describe("a column's properties", () => {
  const properties = {
    [`${METRICS}card`]: 'none',
    [`${BLOOM}card`]: 'true',
    [`${METRICS}address.zip`]: 'counts',
    [`${METRICS}items.price`]: 'full',
    ['write.parquet.stats-enabled.column.id']: 'false',
  };
  const columns = 'id int, card string, address struct<zip int>, items list<struct<price int>>';
  const rows = (id: number) => idRows(id, id + 1, "'4111' AS card");

  test('follow its rename, so its values stay out of manifests', async () => {
    const warehouse = await TestWarehouse.with(columns, { properties }, rows(0), rows(1));
    await warehouse.alter({ renameColumns: { card: 'card_number', address: 'home' } });
    expect(await columnProperties(warehouse)).toEqual({
      [`${METRICS}card_number`]: 'none',
      [`${BLOOM}card_number`]: 'true',
      [`${METRICS}home.zip`]: 'counts',
      [`${METRICS}items.price`]: 'full',
      ['write.parquet.stats-enabled.column.id']: 'false',
    });
    await warehouse.optimize('compaction');
    const { lowerBounds = [] } = await onlyFile(warehouse);
    expect([...lowerBounds].map(({ key }) => key)).toEqual([1]);
  });

  test('go with it, and do not pass to a new column of its name', async () => {
    const warehouse = await TestWarehouse.with(columns, { properties });
    await warehouse.alter({
      dropColumns: ['id', 'card', 'address', 'items'],
      addColumns: ['card int'],
    });
    expect(await columnProperties(warehouse)).toEqual({});
  });

  test('follow two columns that trade names', async () => {
    const warehouse = await TestWarehouse.with('a int, b int', {
      properties: { [`${METRICS}a`]: 'none' },
    });
    await warehouse.commit(({ table }) => {
      const fields = currentSchema(table).fields.map((f) => ({
        ...f,
        name: f.id === 1 ? 'b' : 'a',
      }));
      return schemaUpdates(table, { ...currentSchema(table), fields });
    });
    expect(await columnProperties(warehouse)).toEqual({ [`${METRICS}b`]: 'none' });
  });
});

describe('a partition field and a column of one name', () => {
  const ROW = "SELECT 1 AS id, TIMESTAMP '2024-01-02' AS ts, 'Tuesday' AS ts_day";
  const partitionNames = async (warehouse: TestWarehouse) =>
    defaultSpec((await warehouse.load()).metadata).fields.map(({ name }) => name);

  test('do not meet, since a new field takes another name', async () => {
    const warehouse = await TestWarehouse.open();
    await warehouse.write(ROW, { partitionBy: ['day(ts)'] });
    expect(await partitionNames(warehouse)).toEqual(['ts_day_1000']);
    await warehouse.alter({ addColumns: ['ts_hour int'], partitionBy: ['hour(ts)'] });
    expect(await partitionNames(warehouse)).toEqual(['ts_hour_1001']);
  });

  test('are refused where a load would add the column', async () => {
    const warehouse = await TestWarehouse.with('id int, ts timestamp', {
      partitionBy: ['day(ts)'],
    });
    await expect(warehouse.write(ROW, { evolve: true })).rejects.toMatchObject(
      coded('INVALID_SCHEMA', 'Cannot name a column ts_day'),
    );
    expect(await warehouse.ids()).toEqual([]);
  });
});

test('a table that Iceberg Java refuses can be registered, written to and repaired', async () => {
  const layout = { partitionBy: ['day(ts)'], properties: { marker: 'x' } };
  const faults = `"${METRICS}gone":"none","commit.retry.num-retries":"many"`;
  const warehouse = await withEditedMetadata('id int, ts timestamp, other int', layout, (text) =>
    text.replace('"other"', '"ts_day"').replace('"marker":"x"', faults),
  );
  for (const id of [0, 1]) await warehouse.write(idRows(id, id + 1, '7 AS ts_day'));
  await warehouse.optimize('compaction');
  await warehouse.alter({ addColumns: ['note string'], setProperties: { owner: 'me' } });
  await warehouse.alter({
    renameColumns: { ts_day: 'weekday' },
    removeProperties: [`${METRICS}gone`, 'commit.retry.num-retries'],
  });
  expect(await warehouse.rows(T, 'id, weekday')).toEqual([
    [0, 7],
    [1, 7],
  ]);
  expect(await columnProperties(warehouse)).toEqual({});
});

describe('an encrypted table', () => {
  const properties = { 'format-version': '3', [KEY]: 'master' };

  test('gets no plain file', async () => {
    const warehouse = await TestWarehouse.with('id int', { properties });
    const refusal = coded('UNSUPPORTED', 'Firn does not encrypt files');
    await expect(warehouse.write(idRows(0, 1))).rejects.toMatchObject(refusal);
    await expect(warehouse.commit(overwriteTable([]))).rejects.toMatchObject(refusal);
    const { location } = (await warehouse.load()).metadata;
    expect(filesUnder(pathOf(location))).toEqual([expect.stringMatching(/metadata\.json$/)]);
  });

  test('keeps its key', async () => {
    const warehouse = await TestWarehouse.with('id int', { properties });
    for (const change of [{ removeProperties: [KEY] }, { setProperties: { [KEY]: 'other' } }])
      await expect(warehouse.alter(change)).rejects.toThrow(`Cannot change ${KEY}`);
    const { properties: after } = await warehouse.alter({ setProperties: { [KEY]: 'master' } });
    expect(after[KEY]).toBe('master');
  });

  test('needs format v3, so an older table may drop the property', async () => {
    await expect(TestWarehouse.with('id int', { properties: { [KEY]: 'k' } })).rejects.toThrow(
      'needs format v3',
    );
    const layout = { properties: { marker: 'x' } };
    const warehouse = await withEditedMetadata('id int', layout, (text) =>
      text.replace('marker', KEY),
    );
    await warehouse.alter({ removeProperties: [KEY] });
    await warehouse.write(idRows(0, 1));
    expect(await warehouse.ids()).toEqual([0]);
  });
});

test.for([
  [{ promoteColumns: { tags: 'list<long>' } }, 'name the member instead'],
  [{ dropColumns: ['m.key.a'] }, "it is a map's key"],
  [{ addColumns: ['m.key.c int'] }, "it is a map's key"],
  [{ formatVersion: 3, addColumns: ['n decimal(3, 1) default 123'] }, 'too many digits'],
] as const)('%j would spoil stored rows, and is refused', async ([change, problem]) => {
  const warehouse = await TestWarehouse.with('tags list<int>, m map<struct<a int, b int>, int>');
  await expect(warehouse.alter(change)).rejects.toMatchObject(coded('INVALID_SCHEMA', problem));
});

test('the property format-version upgrades a table, and is not stored', async () => {
  const warehouse = await TestWarehouse.with('id int');
  const table = await warehouse.alter({ setProperties: { 'format-version': '3' } });
  expect([table.formatVersion, table.properties['format-version']]).toEqual([3, undefined]);
});
