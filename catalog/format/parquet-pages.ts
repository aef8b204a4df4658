import { FirnError } from '../../config/errors.js';
import { decompressPage } from './parquet-codecs.js';
import { CODEC, COLUMN, ENCODING, PHYSICAL } from './parquet-edit.js';
import type { LeafColumn } from './parquet-tree.js';
import { ThriftStruct } from './thrift.js';
import { SECONDS_PER_DAY } from './values.js';

/** Restates the pages of a column chunk in forms that DuckDB reads. Rows keep their order. */

const PAGE = { bytes: 2, stored: 3, checksum: 4, data: 5, dictionary: 7, dataV2: 8 } as const;
const DATA = { values: 1, encoding: 2, definitionEncoding: 3, repetitionEncoding: 4 } as const;
const DATA_V2 = { encoding: 4, definitionBytes: 5, repetitionBytes: 6, compressed: 7 } as const;

export const INT96_BYTES = 12;
export const JULIAN_DAY_OF_1970 = 2_440_588n;
const NANOS_PER_DAY = SECONDS_PER_DAY * 1_000_000_000n;

function widthOf({ element }: LeafColumn): number {
  if (element.field_1 === PHYSICAL.fixed) return element.field_2 ?? 0;
  return element.field_1 === PHYSICAL.int32 || element.field_1 === PHYSICAL.float ? 4 : 8;
}

/** BYTE_STREAM_SPLIT stores every value's first byte, then every second one, and so on. */
function joinByteStreams(streams: Buffer, width: number): Buffer {
  const count = streams.length / width;
  if (!Number.isInteger(count)) throw new Error(`a page does not hold values of ${width} bytes`);
  const values = Buffer.allocUnsafe(streams.length);
  for (let byte = 0, from = 0; byte < width; byte++) {
    for (let to = byte; to < values.length; to += width) values[to] = streams[from++] ?? 0;
  }
  return values;
}

/** An INT96 is the nanoseconds of a day, and then that day's Julian number. */
function toNanoseconds(values: Buffer, { name }: LeafColumn): Buffer {
  const count = Math.floor(values.length / INT96_BYTES);
  const converted = Buffer.allocUnsafe(count * 8);
  for (let index = 0; index < count; index++) {
    const at = index * INT96_BYTES;
    const day = BigInt(values.readInt32LE(at + 8)) - JULIAN_DAY_OF_1970;
    const nanos = day * NANOS_PER_DAY + values.readBigInt64LE(at);
    if (BigInt.asIntN(64, nanos) !== nanos) {
      const problem = `${name} has a time outside the years 1677 to 2262, which timestamp_ns holds`;
      throw new FirnError('VALUE_DOES_NOT_FIT', problem);
    }
    converted.writeBigInt64LE(nanos, index * 8);
  }
  return converted;
}

/** Where the values of a first-version data page start, after its two kinds of level. */
function valuesStart(data: ThriftStruct, page: Buffer, leaf: LeafColumn): number {
  const skip = (at: number, maxLevel: number, encodingId: number) => {
    if (maxLevel === 0) return at;
    if (data.integer(encodingId) === ENCODING.rle) return at + 4 + page.readUInt32LE(at);
    const bits = 32 - Math.clz32(maxLevel);
    return at + Math.ceil(((data.integer(DATA.values) ?? 0) * bits) / 8);
  };
  const definitions = skip(0, leaf.maxRepetition, DATA.repetitionEncoding);
  return skip(definitions, leaf.maxDefinition, DATA.definitionEncoding);
}

/** A page's levels and values, decompressed. */
function openPage(header: ThriftStruct, stored: Buffer, leaf: LeafColumn, codec?: number) {
  const size = header.integer(PAGE.bytes) ?? 0;
  const second = header.struct(PAGE.dataV2);
  if (second) {
    const start =
      (second.integer(DATA_V2.repetitionBytes) ?? 0) +
      (second.integer(DATA_V2.definitionBytes) ?? 0);
    const used = second.boolean(DATA_V2.compressed) === false ? CODEC.uncompressed : codec;
    const values = decompressPage(used, stored.subarray(start), size - start);
    return { levels: stored.subarray(0, start), values };
  }
  const page = decompressPage(codec, stored, size);
  const first = header.struct(PAGE.data);
  const start = first ? valuesStart(first, page, leaf) : 0;
  return { levels: page.subarray(0, start), values: page.subarray(start) };
}

/** Returns a page's values without split byte streams, and has its header say so. */
function restateValues(header: ThriftStruct, values: Buffer, leaf: LeafColumn, nanos: boolean) {
  const [kind, encodingId] = header.raw(PAGE.dataV2)
    ? [PAGE.dataV2, DATA_V2.encoding]
    : [PAGE.data, DATA.encoding];
  const data = header.struct(kind);
  const encoding = data?.integer(encodingId);
  if (data && encoding === ENCODING.byteStreamSplit) {
    header.setStruct(kind, data.setInteger(encodingId, 'i32', ENCODING.plain));
    return joinByteStreams(values, widthOf(leaf));
  }
  const plain = encoding === ENCODING.plain || header.raw(PAGE.dictionary) !== undefined;
  return plain && nanos ? toNanoseconds(values, leaf) : values;
}

function* pagesOf(column: ThriftStruct, pages: Buffer, leaf: LeafColumn) {
  const codec = column.integer(COLUMN.codec);
  for (let at = 0; at < pages.length;) {
    const { struct: header, end } = ThriftStruct.read(pages, at);
    at = end + Math.max(0, header.integer(PAGE.stored) ?? 0);
    yield { header, ...openPage(header, pages.subarray(end, at), leaf, codec) };
  }
}

/** Each run of a chunk's values, in the plain encoding. Undefined stands for one that is in deltas. */
export function* plainValuesOf(column: ThriftStruct, pages: Buffer, leaf: LeafColumn) {
  for (const { header, values } of pagesOf(column, pages, leaf)) {
    const plain = restateValues(header, values, leaf, false);
    const encoding =
      header.struct(PAGE.dataV2)?.integer(DATA_V2.encoding) ??
      header.struct(PAGE.data)?.integer(DATA.encoding);
    if (encoding === undefined || encoding === ENCODING.plain) yield plain;
    else if (encoding === ENCODING.deltas) yield undefined;
  }
}

/**
 * Yields a chunk's pages uncompressed, and then has `column` describe them as if they began at
 * `start`, as the old ones did. With `nanos`, its INT96 values become INT64 nanoseconds.
 */
export function* restatePages(
  column: ThriftStruct,
  { pages, start }: { pages: Buffer; start: number },
  leaf: LeafColumn,
  nanos: boolean,
): Generator<Buffer> {
  let size = 0;
  column.remove(COLUMN.dictionaryPage).setInteger(COLUMN.dataPage, 'i64', start);
  for (const { header, levels, values } of pagesOf(column, pages, leaf)) {
    const restated = restateValues(header, values, leaf, nanos);
    const length = levels.length + restated.length;
    header.setInteger(PAGE.bytes, 'i32', length).setInteger(PAGE.stored, 'i32', length);
    const page = Buffer.concat([header.remove(PAGE.checksum).encode(), levels, restated]);
    size += page.length;
    if (header.raw(PAGE.dictionary)) {
      column.setInteger(COLUMN.dictionaryPage, 'i64', start);
      column.setInteger(COLUMN.dataPage, 'i64', start + size);
    }
    yield page;
  }
  if (nanos) column.setInteger(COLUMN.type, 'i32', PHYSICAL.int64).remove(COLUMN.statistics);
  column
    .setInteger(COLUMN.codec, 'i32', CODEC.uncompressed)
    .setInteger(COLUMN.bytes, 'i64', size)
    .setInteger(COLUMN.stored, 'i64', size);
}
