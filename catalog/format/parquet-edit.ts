import { required } from '../../config/errors.js';
import type { ThriftStruct } from './thrift.js';

/** Members of Parquet's footer structures, by their numbers in parquet.thrift. */
export const FILE = { schema: 2, rows: 3, groups: 4, writer: 6, orders: 7, encryption: 8 } as const;
export const GROUP = { columns: 1, bytes: 2, rows: 3, offset: 5, stored: 6, ordinal: 7 } as const;
export const CHUNK = {
  path: 1,
  offset: 2,
  meta: 3,
  pageIndexes: [4, 5, 6, 7],
  encryption: 8,
} as const;
export const COLUMN = {
  type: 1,
  encodings: 2,
  codec: 4,
  values: 5,
  bytes: 6,
  stored: 7,
  dataPage: 9,
  indexPage: 10,
  dictionaryPage: 11,
  statistics: 12,
  bloomFilter: 14,
  bloomFilterLength: 15,
  sizeStatistics: 16,
} as const;
export const ELEMENT = {
  type: 1,
  length: 2,
  repetition: 3,
  name: 4,
  children: 5,
  converted: 6,
  id: 9,
  logical: 10,
} as const;
export const STATISTICS = { oldMax: 1, oldMin: 2, max: 5, min: 6 } as const;

/** Values of Parquet's enums. */
export const PHYSICAL = {
  int32: 1,
  int64: 2,
  int96: 3,
  float: 4,
  double: 5,
  bytes: 6,
  fixed: 7,
} as const;
export const ENCODING = { plain: 0, rle: 3, deltas: 5, byteStreamSplit: 9 } as const;
export const CODEC = {
  uncompressed: 0,
  snappy: 1,
  gzip: 2,
  brotli: 4,
  lz4: 5,
  zstd: 6,
  lz4Raw: 7,
} as const;

/** By the names in `write.parquet.compression-codec`. Firn writes `lz4` as LZ4_RAW. */
export const CODEC_NUMBERS: Readonly<Record<Codec, readonly number[]>> = {
  uncompressed: [CODEC.uncompressed],
  snappy: [CODEC.snappy],
  gzip: [CODEC.gzip],
  brotli: [CODEC.brotli],
  lz4: [CODEC.lz4Raw],
  zstd: [CODEC.zstd],
  lz4_raw: [CODEC.lz4Raw],
};

export type Codec = 'uncompressed' | 'snappy' | 'gzip' | 'brotli' | 'lz4' | 'zstd' | 'lz4_raw';

export const PARQUET_MAGIC = Buffer.from('PAR1');

export const columnOf = (chunk: ThriftStruct) => required(chunk.struct(CHUNK.meta), 'column chunk');

/** Where a column chunk's pages lie in its file. */
export function extentOf(column: ThriftStruct): { start: number; length: number } {
  const [data = 0, dictionary] = [
    column.integer(COLUMN.dataPage),
    column.integer(COLUMN.dictionaryPage),
  ];
  const start = dictionary && dictionary < data ? dictionary : data;
  return { start, length: column.integer(COLUMN.stored) ?? 0 };
}

/** As `extentOf`, for a file that may be damaged. */
export function extentWithin(column: ThriftStruct, sizeBytes: number) {
  const { start, length } = extentOf(column);
  if (start < 0 || length < 0 || start + length > sizeBytes) throw new Error('it was cut short');
  return { start, length };
}

/** Where a column chunk's bloom filter lies. Undefined without one, or without its length. */
export function bloomFilterOf(column: ThriftStruct): { start: number; length: number } | undefined {
  const start = column.integer(COLUMN.bloomFilter);
  const length = column.integer(COLUMN.bloomFilterLength);
  return start && length ? { start, length } : undefined;
}

export function placeBloomFilter(column: ThriftStruct, start: number, length: number) {
  return column
    .setInteger(COLUMN.bloomFilter, 'i64', start)
    .setInteger(COLUMN.bloomFilterLength, 'i32', length);
}

/** Whether a column chunk has only the deprecated bounds, which are in signed byte order. */
export function hasOnlyOldBounds(column: ThriftStruct): boolean {
  const statistics = column.struct(COLUMN.statistics);
  return statistics?.raw(STATISTICS.oldMax) !== undefined && !statistics.raw(STATISTICS.max);
}

/** The field id of each column chunk of a row group. */
export function leafIdsOf(footer: ThriftStruct): (number | undefined)[] {
  return footer
    .structs(FILE.schema)
    .filter((element) => !element.integer(ELEMENT.children))
    .map((element) => element.integer(ELEMENT.id));
}

/** Has a chunk describe its pages at a new place. What lay outside its pages is left behind. */
export function moveChunk(chunk: ThriftStruct, column: ThriftStruct, to: number): ThriftStruct {
  const shift = to - extentOf(column).start;
  for (const id of [COLUMN.dataPage, COLUMN.dictionaryPage]) {
    const offset = column.integer(id);
    if (offset) column.setInteger(id, 'i64', offset + shift);
  }
  column.remove(COLUMN.indexPage, COLUMN.bloomFilter, COLUMN.bloomFilterLength);
  return chunk
    .remove(...CHUNK.pageIndexes)
    .setInteger(CHUNK.offset, 'i64', 0)
    .setStruct(CHUNK.meta, column);
}

/** Has a row group list these chunks, which lie from `start` to `end`. */
export function placeGroup(
  group: ThriftStruct,
  chunks: ThriftStruct[],
  start: number,
  end: number,
) {
  return group
    .setStructs(GROUP.columns, chunks)
    .setInteger(GROUP.offset, 'i64', start)
    .setInteger(GROUP.stored, 'i64', end - start)
    .remove(GROUP.ordinal);
}

/** The bytes that end a file. */
export function encodeFooter(footer: ThriftStruct): Buffer {
  const bytes = footer.encode();
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return Buffer.concat([bytes, length, PARQUET_MAGIC]);
}
