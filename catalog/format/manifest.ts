import { required } from '../../config/errors.js';
import { avroCodec, type Decoded } from './avro-codec.js';
import { type AvroFile, readAvro, writeAvro } from './avro-container.js';
import type { ContentFile, FileContent, FileOutline } from './content-file.js';
import { stringifyJson } from './json.js';
import type { ManifestFile } from './manifest-list.js';
import { manifestSchema } from './manifest-schema.js';
import { EncodedMetric, type Metric } from './metric.js';
import { type PartitionSpec, partitionSpecToJson } from './partition-spec.js';
import { partitionFromAvro, partitionToAvro } from './partition-values.js';
import { schemaToJson } from './schema-json.js';
import { currentSchema, partitionTypes, specById, type TableMetadata } from './table-metadata.js';
import type { PrimitiveType } from './types.js';
import { isJsonObject } from './wire.js';

const STATUSES = ['existing', 'added', 'deleted'] as const;
const CONTENTS: readonly FileContent[] = ['data', 'position-deletes', 'equality-deletes'];
const OBSOLETE_BLOCK_SIZE = 64 * 1024 * 1024;

/** An entry with everything it inherits from its manifest filled in. */
export interface ManifestEntry {
  readonly status: (typeof STATUSES)[number];
  readonly snapshotId: bigint;
  /** The age of the rows, which decides the deletes that apply. */
  readonly sequenceNumber: bigint;
  /** When the file joined the table. Early v2 writers did not keep it. */
  readonly fileSequenceNumber?: bigint;
  readonly file: ContentFile;
}

type FileRow = Decoded<
  Omit<ContentFile, 'content' | 'partition'> & {
    content: number;
    partition: Record<string, unknown>;
  }
>;
type Row = Decoded<Omit<ManifestEntry, 'status' | 'file'> & { status: number; file: FileRow }>;

const NAMES: Record<number, string> = {
  0: 'status',
  1: 'snapshotId',
  2: 'file',
  3: 'sequenceNumber',
  4: 'fileSequenceNumber',
  100: 'path',
  101: 'format',
  102: 'partition',
  103: 'recordCount',
  104: 'sizeBytes',
  105: 'blockSizeBytes',
  108: 'columnSizes',
  109: 'valueCounts',
  110: 'nullCounts',
  125: 'lowerBounds',
  128: 'upperBounds',
  131: 'keyMetadata',
  132: 'splitOffsets',
  134: 'content',
  135: 'equalityIds',
  137: 'nanCounts',
  140: 'sortOrderId',
  142: 'firstRowId',
  143: 'referencedDataFile',
  144: 'contentOffset',
  145: 'contentSizeBytes',
};

const codecFor = avroCodec({
  nameOf({ id, index, parent }) {
    if (parent === 'partition') return id === undefined ? `at${index}` : `id${id}`;
    if (parent !== undefined && parent !== 'file') return index === 0 ? 'key' : 'value';
    return NAMES[id ?? -1] ?? `other${index}`;
  },
  isSmall: (name) => /^(value|recordCount|equalityIds)$|Bytes$|Offsets?$/.test(name),
  readerFor(name, items) {
    const kinds = isJsonObject(items) && Array.isArray(items.fields) ? items.fields : [];
    const pair = kinds.map((field) => (isJsonObject(field) ? field.type : undefined)).join();
    if (!/(Sizes|Counts|Bounds)$/.test(name) || !/^int,(long|bytes)$/.test(pair)) return undefined;
    const ofBytes = pair === 'int,bytes';
    return (at) => EncodedMetric.at(at, ofBytes);
  },
});

/** Nearly every entry has the same format, and shares one string for it. */
const formatNamed = (text: string) => (text === 'PARQUET' ? 'PARQUET' : text.toUpperCase());

function member<T>(value: T | null | undefined, name: string): T {
  if (value === null || value === undefined) throw new Error(`an entry has no valid ${name}`);
  return value;
}

function outlineOf(
  file: FileRow,
  spec: PartitionSpec,
  types: readonly PrimitiveType[],
): FileOutline {
  return {
    content: member(CONTENTS[file.content ?? 0], 'content'),
    specId: spec.specId,
    partition: partitionFromAvro(file.partition ?? {}, spec, types),
    recordCount: member(file.recordCount, 'record_count'),
    valueCounts: file.valueCounts ?? undefined,
    nullCounts: file.nullCounts ?? undefined,
    nanCounts: file.nanCounts ?? undefined,
    lowerBounds: file.lowerBounds ?? undefined,
    upperBounds: file.upperBounds ?? undefined,
  };
}

/** All that it takes to read a data file's rows. */
function bareFile(file: FileRow, outline: FileOutline, firstRowId?: bigint): ContentFile {
  return {
    content: outline.content,
    path: member(file.path, 'file_path'),
    format: formatNamed(member(file.format, 'file_format')),
    specId: outline.specId,
    partition: outline.partition,
    recordCount: outline.recordCount,
    sizeBytes: member(file.sizeBytes, 'file_size_in_bytes'),
    keyMetadata: file.keyMetadata ?? undefined,
    firstRowId,
  };
}

/** Spelled out, since a spread costs several times as much and there is one for every file. */
function wholeFile(file: FileRow, outline: FileOutline, firstRowId?: bigint): ContentFile {
  return {
    content: outline.content,
    path: member(file.path, 'file_path'),
    format: formatNamed(member(file.format, 'file_format')),
    specId: outline.specId,
    partition: outline.partition,
    recordCount: outline.recordCount,
    sizeBytes: member(file.sizeBytes, 'file_size_in_bytes'),
    columnSizes: file.columnSizes ?? undefined,
    valueCounts: outline.valueCounts,
    nullCounts: outline.nullCounts,
    nanCounts: outline.nanCounts,
    lowerBounds: outline.lowerBounds,
    upperBounds: outline.upperBounds,
    keyMetadata: file.keyMetadata ?? undefined,
    splitOffsets: file.splitOffsets ?? undefined,
    equalityIds: file.equalityIds ?? undefined,
    sortOrderId: file.sortOrderId ?? undefined,
    firstRowId,
    referencedDataFile: file.referencedDataFile ?? undefined,
    contentOffset: file.contentOffset ?? undefined,
    contentSizeBytes: file.contentSizeBytes ?? undefined,
  };
}

/**
 * Reads a manifest by its own schema, whatever the table's version is now. Throws on damage.
 * With `toRead`, it gives only the live entries that this picks, and their data files are bare.
 */
export function decodeManifest(
  source: Buffer | AvroFile,
  manifest: ManifestFile,
  table: TableMetadata,
  toRead?: (file: FileOutline) => boolean,
): ManifestEntry[] {
  const avro = Buffer.isBuffer(source) ? readAvro(source) : source;
  const spec = specById(table, manifest.specId);
  const types = partitionTypes(table, spec);
  const entries: ManifestEntry[] = [];
  let nextRowId = manifest.firstRowId;

  for (const row of avro.records<Row>(codecFor(avro.schema))) {
    const status = member(STATUSES[row.status ?? -1], 'status');
    const file = member(row.file, 'data_file');
    let firstRowId = file.firstRowId ?? undefined;
    if (firstRowId === undefined && nextRowId !== undefined && status !== 'deleted') {
      firstRowId = nextRowId;
      nextRowId += BigInt(member(file.recordCount, 'record_count'));
    }
    const outline = outlineOf(file, spec, types);
    if (toRead && (status === 'deleted' || !toRead(outline))) continue;
    const inherits = status === 'added' || manifest.sequenceNumber === 0n;
    const inherited = inherits ? manifest.sequenceNumber : undefined;
    entries.push({
      status,
      snapshotId: row.snapshotId ?? manifest.addedSnapshotId,
      sequenceNumber:
        row.sequenceNumber ?? (status === 'deleted' ? 0n : member(inherited, 'sequence_number')),
      fileSequenceNumber: row.fileSequenceNumber ?? inherited,
      file:
        toRead && outline.content === 'data'
          ? bareFile(file, outline, firstRowId)
          : wholeFile(file, outline, firstRowId),
    });
  }
  return entries;
}

/** The spec id in a manifest's own header, for snapshots that have no manifest list. */
export function manifestSpecId(bytes: Buffer): number {
  return Number(readAvro(bytes).property('partition-spec-id') ?? 0);
}

const listed = <T>(metric: Metric<T> | undefined) => (metric ? [...metric] : null);

/** All entries share one spec, and are all data or all deletes. Nothing is left to inherit. */
export function encodeManifest(table: TableMetadata, entries: readonly ManifestEntry[]): Buffer {
  const first = required(entries[0], 'manifest entry').file;
  const spec = specById(table, first.specId);
  const types = partitionTypes(table, spec);
  const schema = manifestSchema(table.formatVersion, spec, types);
  const codec = codecFor(schema);
  const rows = entries.map(({ file, ...entry }) =>
    codec.toBuffer({
      status: STATUSES.indexOf(entry.status),
      snapshotId: entry.snapshotId,
      sequenceNumber: entry.sequenceNumber,
      fileSequenceNumber: entry.fileSequenceNumber ?? null,
      file: {
        content: CONTENTS.indexOf(file.content),
        path: file.path,
        format: file.format,
        partition: partitionToAvro(file.partition, spec, types),
        recordCount: file.recordCount,
        sizeBytes: file.sizeBytes,
        blockSizeBytes: OBSOLETE_BLOCK_SIZE,
        columnSizes: listed(file.columnSizes),
        valueCounts: listed(file.valueCounts),
        nullCounts: listed(file.nullCounts),
        nanCounts: listed(file.nanCounts),
        lowerBounds: listed(file.lowerBounds),
        upperBounds: listed(file.upperBounds),
        keyMetadata: file.keyMetadata ?? null,
        splitOffsets: file.splitOffsets ?? null,
        equalityIds: file.equalityIds ?? null,
        sortOrderId: file.sortOrderId ?? null,
        firstRowId: file.firstRowId ?? null,
        referencedDataFile: file.referencedDataFile ?? null,
        contentOffset: file.contentOffset ?? null,
        contentSizeBytes: file.contentSizeBytes ?? null,
      },
    }),
  );
  const properties = {
    schema: stringifyJson(schemaToJson(currentSchema(table))),
    'schema-id': String(table.currentSchemaId),
    'partition-spec': stringifyJson(partitionSpecToJson(spec).fields),
    'partition-spec-id': String(spec.specId),
    'format-version': String(table.formatVersion),
    ...(table.formatVersion > 1 && { content: first.content === 'data' ? 'data' : 'deletes' }),
  };
  return writeAvro(schema, properties, rows);
}
