import { rm } from 'node:fs/promises';
import { codecOf, rowGroupBytes } from '../../catalog/engine/parquet-options.js';
import { type ColumnStats, toMetrics } from '../../catalog/format/column-stats.js';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { decoding } from '../../catalog/format/decoding.js';
import { metricOf } from '../../catalog/format/metric.js';
import { metricsModes } from '../../catalog/format/metrics-modes.js';
import * as parquet from '../../catalog/format/parquet-edit.js';
import { parseParquetFooter } from '../../catalog/format/parquet-footer.js';
import { hasLegacyGroups } from '../../catalog/format/parquet-legacy.js';
import { parseParquetLayout } from '../../catalog/format/parquet-schema.js';
import { surveyFooter } from '../../catalog/format/parquet-survey.js';
import { leafColumnsOf, parseSchemaTree } from '../../catalog/format/parquet-tree.js';
import { columnsById, listColumns } from '../../catalog/format/schema.js';
import { currentSchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import type { ThriftStruct } from '../../catalog/format/thrift.js';
import { type Field, isPrimitive, typeText } from '../../catalog/format/types.js';
import { readFooterBytes } from '../../catalog/table/parquet-files.js';
import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { bloomColumns } from '../../catalog/table/write/bloom-filters.js';
import {
  areAlike,
  concatenate,
  openParquet,
  type ParquetInput,
} from '../../catalog/table/write/concatenate.js';
import { newDataLocation } from '../../catalog/table/write/file-names.js';
import { statsOfWrittenFile } from '../../catalog/table/write/file-stats.js';
import { OVERSIZE } from '../../catalog/table/write/target-size.js';
import { sumOf } from '../../config/collections.js';
import type { Place } from './output-place.js';
import { inSortOrder } from './sorted-files.js';

const { CHUNK, COLUMN, FILE, GROUP } = parquet;

/** Smaller row groups slow scans down. docs/benchmarks.md has the measurement. */
export const MIN_GROUP_ROWS = 50_000;

/** What the manifest alone can tell. Format v3 rows need their ids written out. */
function mayJoin(table: TableMetadata, tasks: readonly ScanTask[], place: Place): boolean {
  const plain = ({ file, deletes }: ScanTask) =>
    file.format === 'PARQUET' && deletes.length === 0 && file.specId === place.specId;
  const rows = sumOf(tasks, ({ file }) => file.recordCount);
  const large = tasks.length > 1 && rows / tasks.length >= MIN_GROUP_ROWS;
  return table.formatVersion < 3 && large && tasks.every(plain);
}

/** Whether a file has the table's columns and no others, each stored as the table's type is. */
function hasColumnsOf(table: TableMetadata, { path, location }: ParquetInput): boolean {
  const { layout } = decoding('file', location, () =>
    parseParquetLayout(readFooterBytes(path).footer),
  );
  const shape = (fields: readonly Field[]) =>
    listColumns(fields)
      .map(({ field: { id, type } }) => `${id} ${isPrimitive(type) ? typeText(type) : type.kind}`)
      .sort()
      .join();
  return (
    shape(layout.fields) === shape(currentSchema(table).fields) &&
    !layout.leafColumns.includes(undefined)
  );
}

/** Joining would hand on what only a conversion can read. */
function needsRewriting({ path, location }: ParquetInput): boolean {
  return decoding('file', location, () => {
    const { footer } = readFooterBytes(path);
    const { root } = parseSchemaTree(footer);
    return hasLegacyGroups(root) || surveyFooter(footer, leafColumnsOf(root)).undecodable.size > 0;
  });
}

/** Whether the joined file would be what the table's properties ask of any new file. */
function canJoin(
  table: TableMetadata,
  inputs: readonly [ParquetInput, ...ParquetInput[]],
  wantsFilter: (leaf: number) => boolean,
): boolean {
  const groups = inputs.flatMap((input) => input.groups);
  const leafIds = parquet.leafIdsOf(inputs[0].footer);
  const hasCodec = (leaf: number, codec = -1) => {
    const type = columnsById(currentSchema(table)).get(leafIds[leaf] ?? -1)?.field.type;
    // A rewrite would gzip a fixed column too.
    if (type?.kind === 'fixed' && codec === parquet.CODEC.gzip) return true;
    return parquet.CODEC_NUMBERS[codecOf(table)].includes(codec);
  };
  const suits = (chunk: ThriftStruct, leaf: number) => {
    const column = chunk.struct(CHUNK.meta);
    return (
      column !== undefined &&
      !chunk.raw(CHUNK.path) &&
      hasCodec(leaf, column.integer(COLUMN.codec)) &&
      !parquet.hasOnlyOldBounds(column) &&
      (!wantsFilter(leaf) || parquet.bloomFilterOf(column) !== undefined)
    );
  };
  const follows = (group: ThriftStruct) => {
    const chunks = group.structs(GROUP.columns);
    const bytesOf = (chunk: ThriftStruct) => parquet.extentOf(parquet.columnOf(chunk)).length;
    return chunks.every(suits) && sumOf(chunks, bytesOf) <= rowGroupBytes(table) * OVERSIZE;
  };
  return (
    areAlike(inputs) &&
    sumOf(groups, (group) => group.integer(GROUP.rows) ?? 0) / groups.length >= MIN_GROUP_ROWS &&
    inputs.every(({ footer }) => !footer.raw(FILE.encryption)) &&
    hasColumnsOf(table, inputs[0]) &&
    groups.every(follows) &&
    !inputs.some(needsRewriting)
  );
}

/** Metrics come from the new file itself, since those of its inputs may follow older modes. */
async function describeJoined(
  { engine }: DataContext,
  table: TableMetadata,
  inputs: readonly ContentFile[],
  path: string,
) {
  const { footer: footerBytes, sizeBytes } = readFooterBytes(path);
  const footer = parseParquetFooter(footerBytes);
  const lacksNans = ({ column }: ColumnStats) =>
    inputs.every(({ nanCounts }) => metricOf(nanCounts, column.field.id) === 0);
  const modes = metricsModes(table);
  return {
    recordCount: footer.rowCount,
    sizeBytes,
    splitOffsets: footer.rowGroups.map(({ offset }) => offset),
    ...toMetrics(await statsOfWrittenFile(engine, { path, footer, lacksNans }, modes), modes),
  };
}

/** Puts the files' row groups, undecoded, under one footer. Undefined if the files do not allow it. */
export async function joinRowGroups(
  context: DataContext,
  table: TableMetadata,
  tasks: readonly ScanTask[],
  place: Place,
): Promise<ContentFile | undefined> {
  const files = mayJoin(table, tasks, place) ? inSortOrder(table, tasks) : undefined;
  if (!files) return undefined;
  const scratchPath = context.engine.scratchPath('joined');
  const local = await context.storage.localize(files.map(({ path }) => path));
  try {
    const [first, ...others] = files.map(({ path }, i) => openParquet(local.paths[i] ?? '', path));
    const isCounted = ({ groups }: ParquetInput, index: number) =>
      sumOf(groups, (group) => group.integer(GROUP.rows) ?? 0) === files[index]?.recordCount;
    if (!first || ![first, ...others].every(isCounted)) return undefined;
    const filtered = bloomColumns(table, currentSchema(table).fields);
    const leafIds = parquet.leafIdsOf(first.footer);
    const wantsFilter = (leaf: number) =>
      filtered.some(({ column }) => column.field.id === leafIds[leaf]);
    if (!canJoin(table, [first, ...others], wantsFilter)) return undefined;

    await concatenate([first, ...others], scratchPath, wantsFilter);
    const described = await describeJoined(context, table, files, scratchPath);
    const path = newDataLocation(table, place, '.parquet');
    await context.storage.moveIn(scratchPath, path);
    const sortOrderId = table.defaultSortOrderId || undefined;
    return { content: 'data', path, format: 'PARQUET', ...place, sortOrderId, ...described };
  } finally {
    local.release();
    await rm(scratchPath, { force: true });
  }
}
