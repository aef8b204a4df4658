import { expect, test } from 'vitest';
import { metricOf } from '../../../catalog/format/metric.js';
import { currentSchema } from '../../../catalog/format/table-metadata.js';
import { coded, MERGE_ON_READ, T, TestWarehouse } from '../../support/warehouse.js';

const COLUMNS = 'id int, ID string, n list<struct<a int, A int>>';
const row = (id: number) =>
  `SELECT ${id} AS id_1, 'n${id}' AS ID_2, [{a_5: ${id}, A_6: -${id}}] AS n`;
const read = (id: number) => [id, `n${id}`, [{ a_5: id, A_6: -id }]];

test('columns that differ only in case are read by names that end in their field ids', async () => {
  const warehouse = await TestWarehouse.with(COLUMNS, {}, row(1), row(2));
  const { rows, scans } = await warehouse.query(`SELECT * FROM ${T} WHERE ID_2 = 'n2'`);
  expect(rows).toEqual([{ id_1: 2, ID_2: 'n2', n: [{ a_5: 2, A_6: -2 }] }]);
  expect(scans[0]?.filesSkipped).toBe(1);
  await warehouse.job(async (job) => {
    expect(Number(await job.read.table(T).filter('id_1 = 1').count())).toBe(1);
  });
});

test('the name that they share stands for neither', async () => {
  const warehouse = await TestWarehouse.with(COLUMNS, {}, row(1));
  await expect(warehouse.delete(`"ID" = '1'`)).rejects.toThrow(/ID_2/);
  await expect(warehouse.write('SELECT 1 AS id')).rejects.toMatchObject(
    coded('SCHEMA_MISMATCH', 'id_1, ID_2'),
  );
  await expect(warehouse.write('SELECT 1 AS more', { evolve: true })).rejects.toMatchObject(
    coded('UNSUPPORTED', 'differ only in case'),
  );
});

test('such a name never takes that of another column', async () => {
  const warehouse = await TestWarehouse.with('id int, ID int, id_1 int');
  await warehouse.write('SELECT 1 AS id_1_1, 2 AS ID_2, 3 AS id_1');
  expect(await warehouse.rows()).toEqual([[1, 2, 3]]);
});

test.for([{}, MERGE_ON_READ])('their rows are changed and compacted (%j)', async (modes) => {
  const properties = { ...modes, 'write.metadata.metrics.column.ID': 'none' };
  const both = `${row(1)} UNION ALL ${row(2)}`;
  const warehouse = await TestWarehouse.with(COLUMNS, { sortBy: ['ID'], properties }, both, row(3));
  await warehouse.delete('id_1 = 1');
  await warehouse.job((job) => job.table(T).update({ ID_2: "'set'" }, 'id_1 = 3'));
  await warehouse.write(`${row(3)} UNION ALL ${row(4)}`, { mode: 'upsert', key: ['id_1'] });
  await warehouse.optimize('compaction', { where: 'id_1 > 0', checksum: true });
  await warehouse.optimize('statistics');

  expect(await warehouse.rows()).toEqual([read(2), read(3), read(4)]);
  const { tasks } = await warehouse.plan();
  const counts = tasks.map(({ file }) => [1, 2].map((id) => metricOf(file.valueCounts, id)));
  expect(counts).toEqual([[3, undefined]]);
  const { fields } = currentSchema((await warehouse.load()).metadata);
  expect(fields.map(({ name }) => name)).toEqual(['id', 'ID', 'n']);
});

test('names that differ in the case of a letter beyond ASCII are kept, and kept apart', async () => {
  const warehouse = await TestWarehouse.with(
    'k int, "é" int, "É" int, s struct<"é" int, "É" int>',
    {},
    'SELECT 1 AS k, 1 AS "é", {"é": 1, "É": 2} AS s',
  );
  await warehouse.write('SELECT 1 AS k, 9 AS "É"', { mode: 'upsert', key: ['k'] });
  expect(await warehouse.rows(`${T} WHERE s."É" = 2`, '"é", "É"')).toEqual([[1, 9]]);
});
