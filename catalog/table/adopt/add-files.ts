import { mapParallel, sumOf } from '../../../config/collections.js';
import { FirnError, required } from '../../../config/errors.js';
import { columnSql, fromEngineValue } from '../../engine/engine-values.js';
import { sqlFields } from '../../engine/sql-names.js';
import { statsFromFooter, toMetrics } from '../../format/column-stats.js';
import type { ContentFile } from '../../format/content-file.js';
import { partitionOf } from '../../format/hive-folders.js';
import { metricsModes } from '../../format/metrics-modes.js';
import {
  applyNameMapping,
  mappingFor,
  NAME_MAPPING_PROPERTY,
  nameMappingOf,
  printNameMapping,
} from '../../format/name-mapping.js';
import { type ParquetFooter, parseParquetFooter } from '../../format/parquet-footer.js';
import { NO_ID, storedLeaves } from '../../format/parquet-schema.js';
import { type Column, columnsById, findColumn, listColumns } from '../../format/schema.js';
import { currentSchema, defaultSpec, type TableMetadata } from '../../format/table-metadata.js';
import { isPrimitive, typeText } from '../../format/types.js';
import { parseValueText } from '../../format/value-text.js';
import type { Value } from '../../format/values.js';
import { filesAt } from '../../storage/files-at.js';
import type { Table } from '../catalog.js';
import { addSnapshot, parentOf, type SnapshotOptions } from '../commit/add-snapshot.js';
import type { Step } from '../commit/step.js';
import { decoding } from '../../format/decoding.js';
import { readFooterBytes } from '../parquet-files.js';
import type { PendingWrite } from '../rows/row-change.js';
import { type DataContext, withScan } from '../scan/open-scan.js';
import { planScan } from '../scan/plan-scan.js';
import { termOf } from '../write/expressions.js';
import { isPortable, storedTypeText } from './portable-types.js';

/** The table with a name mapping that knows its current columns. */
function withMapping(table: TableMetadata): TableMetadata {
  const mapping = printNameMapping(mappingFor(currentSchema(table).fields, nameMappingOf(table)));
  return { ...table, properties: { ...table.properties, [NAME_MAPPING_PROPERTY]: mapping } };
}

/** Every column of the file must be one of the table's, or its values would be out of reach. */
function requireSameColumns(table: TableMetadata, footer: ParquetFooter, location: string): void {
  const schema = currentSchema(table);
  const mismatch = (what: string) => new FirnError('SCHEMA_MISMATCH', `${location} ${what}`);
  const nodes = new Map(storedLeaves(footer).map(({ column, node }) => [column.field, node]));
  for (const { field, name } of listColumns(footer.fields)) {
    const wanted = columnsById(schema).get(field.id)?.field.type;
    const namesake = findColumn(schema, name)?.field.id ?? field.id;
    if (namesake !== field.id && field.id >= 0)
      throw mismatch(`gives ${name} the field id ${field.id}, not ${namesake}; load it instead`);
    if (!wanted) throw mismatch(`has a column ${name}, which the table lacks`);
    const node = nodes.get(field);
    if (node && isPrimitive(field.type) && isPrimitive(wanted)) {
      if (isPortable(node, field.type, wanted, table.formatVersion)) continue;
      const types = `${storedTypeText(node, field.type)}, not ${typeText(wanted)}`;
      throw mismatch(`stores ${name} as ${types}; load it instead`);
    }
    if (field.type.kind !== wanted.kind) {
      throw mismatch(`stores ${name} as ${typeText(field.type)}, not ${typeText(wanted)}`);
    }
  }
}

/** The value of a column that only a Hive-style folder, `name=value`, holds. */
function folderValue(location: string, { field, name }: Column): Value | null {
  const text = new Map(Object.entries(partitionOf(location))).get(name);
  if (text === null && !field.required) return null;
  const value =
    typeof text === 'string' && isPrimitive(field.type)
      ? parseValueText(field.type, text)
      : undefined;
  if (value !== undefined) return value;
  const problem = `${location} has no column ${name}, nor a folder ${name}=VALUE with a valid value`;
  throw new FirnError('SCHEMA_MISMATCH', problem);
}

/** Reads the rows to find the file's one partition, and that no required column has a null. */
async function readPartition(
  context: DataContext,
  table: TableMetadata,
  file: ContentFile,
  footer: ParquetFooter,
) {
  const fields = sqlFields(table);
  const spec = defaultSpec(table);
  const fromFolders = spec.fields.map(({ sourceId, transform }) => {
    const absent = transform.kind === 'identity' && !columnsById(footer).has(sourceId);
    return absent
      ? folderValue(file.path, required(columnsById(currentSchema(table)).get(sourceId), 'column'))
      : undefined;
  });
  const inFolder = new Set(
    spec.fields.filter((_, i) => fromFolders[i] !== undefined).map((f) => f.sourceId),
  );
  const mustHave = listColumns(fields).filter(
    ({ field, path, repeated }) =>
      !repeated && !inFolder.has(field.id) && path.every((f) => f.required),
  );
  const terms = await Promise.all(
    spec.fields.map((field) => termOf(context.engine, fields, field)),
  );
  const nulls = mustHave.map(({ path }) => `${columnSql(path)} IS NULL`);
  const selected = ['true', ...terms.map(({ sql }) => sql), ...nulls].join(', ');
  // Read as if unpartitioned, so that no partition value stands in for a column.
  const bare = { ...table, partitionSpecs: [{ ...spec, fields: [] }] };
  const task = { status: 'added', snapshotId: 0n, sequenceNumber: 0n, file, deletes: [] } as const;
  const rows = await withScan(context, bare, fields, [task], (sql) =>
    context.engine.rows(`SELECT DISTINCT ${selected} FROM (${sql}) LIMIT 2`),
  );
  const empty = mustHave.find((_, index) => rows.some((row) => row[1 + terms.length + index]));
  if (empty) {
    throw new FirnError(
      'VALUE_DOES_NOT_FIT',
      `${file.path} has nulls in the required column ${empty.name}`,
    );
  }
  if (rows.length > 1) {
    throw new FirnError(
      'INVALID_INPUT',
      `${file.path} has rows of several partitions; load it instead`,
    );
  }
  return fromFolders.map((value, index) =>
    value === undefined ? fromEngineValue(rows[0]?.[index + 1] ?? null) : value,
  );
}

async function describeFile(context: DataContext, table: TableMetadata, path: string) {
  const local = await context.storage.localize([path]);
  try {
    const { sizeBytes, stored } = decoding('file', path, () => {
      const read = readFooterBytes(local.paths[0] ?? '');
      return { ...read, stored: parseParquetFooter(read.footer) };
    });
    const footer = {
      ...stored,
      fields: applyNameMapping(stored.fields, nameMappingOf(table) ?? []),
    };
    requireSameColumns(table, footer, path);
    // Bounds are kept only where the file stores the very type that readers will decode.
    const stats = statsFromFooter(footer).flatMap((each) => {
      const column = columnsById(currentSchema(table)).get(each.column.field.id);
      const exact = column && typeText(column.field.type) === typeText(each.type);
      return column ? { ...each, column, bounds: exact ? each.bounds : undefined } : [];
    });
    const file: ContentFile = {
      content: 'data',
      path,
      format: 'PARQUET',
      specId: table.defaultSpecId,
      partition: [],
      recordCount: footer.rowCount,
      sizeBytes,
      splitOffsets: footer.rowGroups.map(({ offset }) => offset),
      ...toMetrics(stats, metricsModes(table)),
    };
    const anonymous = listColumns(stored.fields).some(({ field }) => field.id === NO_ID);
    return {
      file: { ...file, partition: await readPartition(context, table, file, footer) },
      anonymous,
    };
  } finally {
    local.release();
  }
}

/** Makes existing Parquet files part of a table, where they are. A failure never deletes them. */
export async function addFiles(
  context: DataContext,
  { metadata }: Table,
  locations: readonly string[],
  options: SnapshotOptions = {},
): Promise<PendingWrite> {
  const { storage } = context;
  const paths = new Set((await mapParallel(locations, 4, (each) => filesAt(storage, each))).flat());
  const described = await mapParallel([...paths], 2, (path) =>
    describeFile(context, withMapping(metadata), path),
  );
  const added = described.map(({ file }) => file).filter(({ recordCount }) => recordCount > 0);

  const step: Step = async (attempt) => {
    const { tasks } = await planScan(storage, attempt.table, parentOf(attempt, options.branch));
    for (const { file } of tasks) {
      if (!paths.has(await storage.identify(file.path))) continue;
      throw new FirnError('INVALID_INPUT', `${file.path} is in ${attempt.tableName} already`);
    }
    if (added.length === 0) return [];
    const mapping = mappingFor(currentSchema(metadata).fields, nameMappingOf(attempt.table));
    const updates = { [NAME_MAPPING_PROPERTY]: printNameMapping(mapping) };
    return [
      ...(described.some(({ anonymous }) => anonymous)
        ? [{ action: 'set-properties', updates } as const]
        : []),
      ...(await addSnapshot(attempt, { ...options, operation: 'append', added })),
    ];
  };
  return { step, written: [], rowsAdded: sumOf(added, (file) => file.recordCount), rowsRemoved: 0 };
}
