import { withSqlNames } from '../../catalog/engine/sql-names.js';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { FILE_PATH, ROW_POSITION } from '../../catalog/format/reserved-fields.js';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { writePositionDeletes } from '../../catalog/table/rows/position-deletes.js';
import { columnList, storedFields } from '../../catalog/table/rows/row-change.js';
import { type DataContext, withScan } from '../../catalog/table/scan/open-scan.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { FirnError } from '../../config/errors.js';
import { asTask } from './rewrite-group.js';

const PLACE = [FILE_PATH, ROW_POSITION];

/**
 * Deletes from a rewrite's outputs the rows that others deleted, by position, from its inputs
 * since it read them. Rows are found by content: equal rows are interchangeable, so it is enough
 * to delete as many of each. `table` is the metadata that the rewrite read.
 */
export async function carryDeletes(
  context: DataContext,
  table: TableMetadata,
  inputs: readonly { readonly read: ScanTask; readonly now: ScanTask }[],
  outputs: readonly ContentFile[],
): Promise<ContentFile[]> {
  const { engine } = context;
  const fields = storedFields(withSqlNames(table));
  const row = `row(${columnList(fields)})`;
  const [lost, found] = [engine.uniqueName('lost'), engine.uniqueName('found')];
  const byPosition = inputs.map(({ now }) => ({
    ...now,
    deletes: now.deletes.filter(({ file }) => file.content === 'position-deletes'),
  }));
  const asRead = inputs.map(({ read }) => read);
  // The hash finds candidates fast; the text tells apart what it cannot, such as -0 and 0.
  await withScan(context, table, [...fields, ...PLACE], asRead, (before) =>
    withScan(context, table, PLACE, byPosition, (after) =>
      engine.run(`CREATE TABLE ${lost} AS SELECT hash(${row}) AS digest, ${row}::VARCHAR AS text,
        count(*) AS copies FROM (${before}) ANTI JOIN (${after}) USING (_file, _pos) GROUP BY ALL`),
    ),
  );
  const targets = outputs.map((file) => asTask(file));
  await withScan(context, table, [...fields, ...PLACE], targets, (rows) =>
    engine.run(`CREATE TABLE ${found} AS SELECT file_path, pos FROM (
        SELECT _file AS file_path, _pos AS pos, ${row}::VARCHAR AS text FROM (${rows})
        WHERE hash(${row}) IN (SELECT ${lost}.digest FROM ${lost})
      ) JOIN ${lost} USING (text) QUALIFY row_number() OVER (PARTITION BY text) <= copies`),
  );
  const [[missing] = []] = await engine.rows(
    `SELECT (SELECT coalesce(sum(copies), 0) FROM ${lost}) - (SELECT count(*) FROM ${found})`,
  );
  if (Number(missing) !== 0) {
    throw new FirnError(
      'VERIFICATION_FAILED',
      'A row deleted during compaction is not in its output',
    );
  }
  const hit = new Set((await engine.rows(`SELECT DISTINCT file_path FROM ${found}`)).flat());
  const touched = targets.filter(({ file }) => hit.has(file.path));
  const { added } = await writePositionDeletes(context, table, touched, `FROM ${found}`);
  await Promise.all([engine.dropTable(lost), engine.dropTable(found)]);
  return added;
}
