import { fieldIdsSql, NO_DICTIONARY } from '../../../catalog/engine/parquet-options.js';
import type { ContentFile } from '../../../catalog/format/content-file.js';
import type { Metric } from '../../../catalog/format/metric.js';
import { ELEMENT } from '../../../catalog/format/parquet-edit.js';
import { findColumn } from '../../../catalog/format/schema.js';
import { currentSchema, type TableMetadata } from '../../../catalog/format/table-metadata.js';
import type { Field } from '../../../catalog/format/types.js';
import { signedBytes } from '../../../catalog/format/value-bytes.js';
import type { Value } from '../../../catalog/format/values.js';
import { readFooterBytes } from '../../../catalog/table/parquet-files.js';
import { retypeFixedColumns } from '../../../catalog/table/write/fixed-columns.js';
import { writeDataFiles } from '../../../catalog/table/write/write-files.js';
import { required } from '../../../config/errors.js';
import * as foreign from '../foreign-parquet.js';
import type { Random } from '../random.js';
import { pathOf } from '../scratch.js';
import type { TestWarehouse } from '../warehouse.js';
import { type ModelColumn, type Row, rowsSql, TOP_COLUMNS } from './model.js';

/** Data files as other writers leave them, and manifest entries that say too little or are wrong. */

function encodingsFor({ type }: ModelColumn): foreign.Encoding[] {
  if (type.kind === 'boolean') return ['PLAIN', 'RLE'];
  if (type.kind === 'float' || type.kind === 'double') return ['PLAIN', 'BYTE_STREAM_SPLIT'];
  if (type.kind === 'string' || type.kind === 'binary') {
    return ['PLAIN', 'DELTA_LENGTH_BYTE_ARRAY', 'DELTA_BYTE_ARRAY'];
  }
  const wide = type.kind === 'decimal' && type.precision > 18;
  const fixed = wide || type.kind === 'fixed' || type.kind === 'uuid';
  return ['PLAIN', 'BYTE_STREAM_SPLIT', fixed ? 'DELTA_BYTE_ARRAY' : 'DELTA_BINARY_PACKED'];
}

function reencode(random: Random, path: string): void {
  const chosen = TOP_COLUMNS.filter(() => random.below(2) === 0);
  foreign.reencode(path, {
    codec: random.pick(foreign.CODECS),
    pageVersion: random.pick(['V1', 'V2'] as const),
    groupRows: random.pick([3, 16, 1000]),
    encodings: Object.fromEntries(
      chosen.map((each) => [each.name, random.pick(encodingsFor(each))]),
    ),
  });
}

function useSignedBounds(path: string, rows: readonly Row[]): void {
  const bytesOf = (value: Value) =>
    typeof value === 'bigint' ? signedBytes(value, 16) : Buffer.from(value as string);
  for (const [leaf, { name }] of TOP_COLUMNS.entries()) {
    if (!['total', 's', 'b', 'x', 'u'].includes(name)) continue;
    const values = rows.map(({ [name]: value = null }) => (value === null ? null : bytesOf(value)));
    foreign.useSignedBounds(path, leaf, values);
  }
}

/** A standard list of numbers has the pages of a legacy list of structs of one number. */
function legacyListOf(table: TableMetadata) {
  const fieldNamed = (name: string) => required(findColumn(currentSchema(table), name), name).field;
  const element = { ...fieldNamed('items.element.sku'), name: 'element' };
  const numbers: Field = { ...fieldNamed('items'), type: { kind: 'list', element } };
  return {
    fields: currentSchema(table).fields.map((field) => (field.id === numbers.id ? numbers : field)),
    restate: (path: string) =>
      foreign.editSchema(path, 'items', (list, repeated, sku) => [
        list,
        repeated
          .setText(ELEMENT.name, 'array')
          .setInteger(ELEMENT.id, 'i32', fieldNamed('items.element').id),
        sku.setText(ELEMENT.name, 'sku'),
      ]),
  };
}

/** Replaces the file at `path` by one with the same rows, in the same order. */
async function writeOddly(
  warehouse: TestWarehouse,
  table: TableMetadata,
  random: Random,
  rows: readonly Row[],
  path: string,
) {
  const legacy = random.below(4) === 0 ? legacyListOf(table) : undefined;
  const { fields } = legacy ?? currentSchema(table);
  // DuckDB's dictionaries, which its bloom filters need, keep only one of a column's two zeros.
  const hasBothZeros = (name: string) =>
    [0, -0].every((zero) => rows.some((row) => Object.is(row[name], zero)));
  const options = [
    `FIELD_IDS ${fieldIdsSql(fields)}`,
    `COMPRESSION ${random.pick(['uncompressed', 'snappy', 'zstd'])}`,
    ['f', 'd', 'n.d'].some(hasBothZeros) ? NO_DICTIONARY : 'DICTIONARY_SIZE_LIMIT 1000',
  ];
  const sql = rowsSql(rows, legacy && ((sku) => `[${sku}]`));
  await warehouse.engine.run(`COPY (${sql}) TO '${path}' (FORMAT parquet, ${options.join(', ')})`);
  // Either step drops the bloom filters. Without them, `x` stays binary, as loose writers have it.
  if (random.below(2) === 0) {
    await retypeFixedColumns(path, fields);
    reencode(random, path);
  }
  if (random.below(3) === 0) useSignedBounds(path, rows);
  legacy?.restate(path);
}

/** The entry with counts that are wrong or unknown, or with metrics left out. */
export function withOddMetrics(random: Random, file: ContentFile): ContentFile {
  const unknown = (metric?: Metric<number>) =>
    [...(metric ?? [])].map(({ key }) => ({ key, value: -1 }));
  const counts = (metric?: Metric<number>) =>
    random.pick([metric, metric, undefined, unknown(metric)]);
  const { recordCount } = file;
  return {
    ...file,
    recordCount: random.pick([recordCount, recordCount, -1, 0, 1, recordCount + 5]),
    valueCounts: counts(file.valueCounts),
    nullCounts: counts(file.nullCounts),
    nanCounts: counts(file.nanCounts),
    lowerBounds: random.below(4) === 0 ? undefined : file.lowerBounds,
    upperBounds: random.below(4) === 0 ? undefined : file.upperBounds,
  };
}

/** A file of these rows, which are of one partition, with true metrics. It is not committed. */
export async function writeOddFile(
  warehouse: TestWarehouse,
  random: Random,
  rows: readonly Row[],
): Promise<ContentFile> {
  const { metadata } = await warehouse.load();
  const [written] = await writeDataFiles(warehouse, metadata, rowsSql(rows));
  const file = required(written, 'file');
  await writeOddly(warehouse, metadata, random, rows, pathOf(file.path));
  return {
    ...file,
    sizeBytes: readFooterBytes(pathOf(file.path)).sizeBytes,
    splitOffsets: undefined,
  };
}
