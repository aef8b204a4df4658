import { type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { addFiles } from '../../catalog/table/adopt/add-files.js';
import { ADOPTION } from '../../catalog/table/adopt/adoption-mark.js';
import { Transaction } from '../../catalog/table/commit/transaction.js';
import type { ExternalFiles, ExternalTable } from '../../catalog/table/external-table.js';
import { defineTable } from '../../catalog/table/table-definition.js';
import { FirnError } from '../../config/errors.js';
import { counted, type Report } from '../../config/report.js';
import { isProjected, parametersOf, tableFormatOf } from '../external/hive-parameters.js';
import { tableFormatError } from '../formats/table-folders.js';
import type { WriteContext } from '../table-writes.js';
import { filesOf } from './external-scan.js';

export function requireConvertible(table: ExternalTable): ExternalFiles {
  const { name, source, classification, remarks = {} } = table;
  const format = tableFormatOf(remarks);
  if (format) throw tableFormatError(tableNameText(name), format);
  const refuse = (why: string) =>
    new FirnError(
      'UNSUPPORTED',
      `${tableNameText(name)} cannot become an Iceberg table in place: ${why}. A job can copy it`,
    );
  if (source.kind !== 'files' || source.format !== 'parquet')
    throw refuse(`it is ${classification}, not Parquet`);
  if (isProjected(parametersOf(remarks))) throw refuse('its partitions are projected');
  if (source.formats) throw refuse('some of its files are not Parquet');
  if (
    source.partitions.some(
      ({ path, location }) =>
        location ?? (path && !path.split('/').every((folder) => folder.includes('='))),
    )
  )
    throw refuse('its folders are not named key=value');
  return source;
}

/**
 * Creates the Iceberg table `draft` over an external table's files, which stay where they are. Its
 * own folder is `location`, so no clean-up of Firn's ever deletes them.
 */
export async function convertExternal(
  context: WriteContext,
  external: ExternalTable,
  draft: TableName,
  location: string,
): Promise<Report> {
  const source = requireConvertible(external);
  const files = await filesOf(context.storage, source);
  const schema = { schemaId: 0, fields: external.fields, identifierFieldIds: [] };
  const partitionBy = source.folderColumns.map(quoteIdentifier);
  const transaction = new Transaction(context, context.signal);
  try {
    const table = await transaction.open(draft, () =>
      Promise.resolve(defineTable(schema, { partitionBy, location })),
    );
    const { step, rowsAdded } = await addFiles(
      context,
      table,
      files.map((file) => file.location),
      { summary: ADOPTION },
    );
    transaction.add(draft, step);
    context.beforeLastCommit?.();
    await transaction.commit();
    return {
      summary: `${tableNameText(external.name)} is now an Iceberg table with ${counted(rowsAdded, 'row')} in ${counted(files.length, 'file')}`,
      metrics: { rowsAdded, filesAdded: files.length },
    };
  } finally {
    await transaction.abort();
  }
}
