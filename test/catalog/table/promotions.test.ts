import { expect, test } from 'vitest';
import { currentSchema } from '../../../catalog/format/table-metadata.js';
import { LAST_ADDED, type TableUpdate } from '../../../catalog/format/updates.js';
import { registerTable } from '../../../catalog/service/tables.js';
import { createRef } from '../../../catalog/table/commit/ref-steps.js';
import { coded, idRows, T, TestWarehouse } from '../../support/warehouse.js';

const dated = (partitionBy: string) =>
  TestWarehouse.with(
    'id int, d date',
    { partitionBy: [partitionBy], properties: { 'format-version': '3' } },
    idRows(0, 5, "DATE '2024-01-01' + id::INT AS d"),
  );

const THIRD_DAY = `${T} WHERE d = TIMESTAMP '2024-01-03'`;

test('a date that is partitioned by month becomes a timestamp', async () => {
  const warehouse = await dated('month(d)');
  await warehouse.alter({ promoteColumns: { d: 'timestamp' } });
  expect(await warehouse.ids(THIRD_DAY)).toEqual([2]);
});

test.for(['d', 'bucket(64, d)'])(
  'one partitioned by %s does not, and a table in which it has is read whole',
  async (partitionBy) => {
    const warehouse = await dated(partitionBy);
    await warehouse.alter({ partitionBy: [] });
    await expect(warehouse.alter({ promoteColumns: { d: 'timestamp' } })).rejects.toMatchObject(
      coded('INVALID_SCHEMA', 'partitioned by its value'),
    );

    const { name, metadata, metadataLocation } = await warehouse.load();
    const schema = currentSchema(metadata);
    const fields = schema.fields.map((field) =>
      field.name === 'd' ? { ...field, type: { kind: 'timestamp' } as const } : field,
    );
    const schemas = [schema, { ...schema, schemaId: 1, fields }];
    const promoted = { ...metadata, schemas, currentSchemaId: 1 };
    const file = await warehouse.service.files.write(promoted, metadataLocation);
    await registerTable(warehouse.service, name, file.metadataLocation, { overwrite: true });
    expect(await warehouse.ids(THIRD_DAY)).toEqual([2]);
  },
);

test('removing a tag does not let a type change in the same commit', async () => {
  const warehouse = await TestWarehouse.with('id long', {}, idRows(0, 1));
  await warehouse.commit(createRef('old', 'tag'));
  const schema = currentSchema((await warehouse.load()).metadata);
  const fields = schema.fields.map((field) => ({ ...field, type: { kind: 'string' } as const }));
  const updates: TableUpdate[] = [
    { action: 'remove-snapshot-ref', refName: 'old' },
    { action: 'add-schema', schema: { ...schema, fields } },
    { action: 'set-current-schema', schemaId: LAST_ADDED },
  ];
  await expect(warehouse.commit(() => updates)).rejects.toMatchObject(
    coded('INVALID_SCHEMA', 'from long to string'),
  );
});
