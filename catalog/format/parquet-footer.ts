import { deserializeTCompactProtocol } from 'hyparquet/src/thrift.js';
import { parseParquetLayout, type ParquetLayout } from './parquet-schema.js';
import { thriftReader } from './parquet-tree.js';
import type { PrimitiveType } from './types.js';
import { decodeValue } from './value-bytes.js';
import { asBuffer, type Value } from './values.js';

/** The footer's length and the magic bytes. */
export const PARQUET_TRAILER_BYTES = 8;

export interface ColumnChunk {
  readonly sizeBytes: number;
  readonly valueCount: number;
  readonly nullCount?: number;
  /** Undefined where the writer gave none, or gave them in an order that cannot be trusted. */
  bounds(type: PrimitiveType): readonly [Value, Value] | undefined;
}

export interface ParquetFooter extends ParquetLayout {
  readonly rowCount: number;
  readonly rowGroups: readonly { offset: number; rowCount: number; columns: ColumnChunk[] }[];
}

/** Parquet's ColumnMetaData by Thrift field number. */
interface ThriftColumn {
  field_1: number; // physical type
  field_4: number; // codec
  field_5: bigint; // values
  field_6: bigint; // uncompressed size
  field_7: bigint; // compressed size
  field_9: bigint; // first data page
  field_11?: bigint; // dictionary page
  field_12?: { field_3?: bigint; field_5?: Uint8Array; field_6?: Uint8Array }; // nulls, max, min
}

interface ThriftFooter {
  field_3: bigint; // rows
  field_4?: { field_1: { field_3: ThriftColumn }[]; field_3: bigint }[]; // row groups
}

const [INT32, INT64] = [1, 2];

/** The length of the footer, from at least the last eight bytes of a file. */
export function footerLength(tail: Uint8Array): number {
  const bytes = asBuffer(tail);
  const magic = bytes.subarray(-4).toString('latin1');
  if (magic === 'PARE') throw new Error('it is encrypted');
  if (magic !== 'PAR1' || bytes.length < PARQUET_TRAILER_BYTES) {
    throw new Error('it is not a whole Parquet file');
  }
  return bytes.readUInt32LE(bytes.length - PARQUET_TRAILER_BYTES);
}

function parseThriftFooter(footer: Uint8Array): ThriftFooter {
  return deserializeTCompactProtocol(thriftReader(footer)) as unknown as ThriftFooter;
}

function chunkStart({ field_9: data, field_11: dictionary }: ThriftColumn): number {
  return Number(dictionary && dictionary < data ? dictionary : data);
}

function chunkOf(column: ThriftColumn): ColumnChunk {
  const { field_3: nulls, field_5: max, field_6: min } = column.field_12 ?? {};
  return {
    sizeBytes: Number(column.field_7),
    valueCount: Number(column.field_5),
    nullCount: nulls === undefined ? undefined : Number(nulls),
    bounds(type) {
      // Parquet stores small decimals as little-endian integers.
      const asInteger = type.kind === 'decimal' && [INT32, INT64].includes(column.field_1);
      const stored: PrimitiveType = asInteger ? { kind: 'long' } : type;
      const [lower, upper] = [min, max].map((bytes) => bytes && decodeValue(stored, bytes));
      if (lower === undefined || upper === undefined) return undefined;
      return Number.isNaN(lower) || Number.isNaN(upper) ? undefined : [lower, upper];
    },
  };
}

export function parseParquetFooter(footer: Uint8Array): ParquetFooter {
  const thrift = parseThriftFooter(footer);
  return {
    ...parseParquetLayout(footer).layout,
    rowCount: Number(thrift.field_3),
    rowGroups: (thrift.field_4 ?? []).map((group) => ({
      offset: Math.min(...group.field_1.map((chunk) => chunkStart(chunk.field_3))),
      rowCount: Number(group.field_3),
      columns: group.field_1.map((chunk) => chunkOf(chunk.field_3)),
    })),
  };
}
