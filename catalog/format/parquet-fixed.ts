import { gzipSync } from 'node:zlib';
import { required } from '../../config/errors.js';
import { decompressPage } from './parquet-codecs.js';
import { CODEC, COLUMN } from './parquet-edit.js';
import { ThriftStruct } from './thrift.js';

/** DuckDB writes `fixed(n)` with a length before each value. Iceberg's readers need it without. */

export const FIXED_LEN_BYTE_ARRAY = 7;

const PAGE = { bytes: 2, stored: 3, checksum: 4, data: 5, dictionary: 7 } as const;
const [ENCODING, PLAIN, STATISTICS, MAX] = [2, 0, 12, 5];

function withoutLengths(values: Buffer, length: number): Buffer {
  const count = values.length / (length + 4);
  const bare = Buffer.allocUnsafe(count * length);
  for (let index = 0, at = 0; index < count; index++, at += length + 4) {
    if (values.readUInt32LE(at) !== length)
      throw new Error(`a value does not have ${length} bytes`);
    values.copy(bare, index * length, at + 4, at + 4 + length);
  }
  return bare;
}

/** A data page starts with its definition levels and, inside a list or map, its repetition levels. */
function convertPage(
  header: ThriftStruct,
  page: Buffer,
  length: number,
  repeated: boolean,
): Buffer {
  if (header.raw(PAGE.dictionary)) return withoutLengths(page, length);
  if (required(header.struct(PAGE.data), 'data page').integer(ENCODING) !== PLAIN) return page;
  let start = 4 + page.readUInt32LE(0);
  if (repeated) start += 4 + page.readUInt32LE(start);
  return Buffer.concat([page.subarray(0, start), withoutLengths(page.subarray(start), length)]);
}

/**
 * Returns a column chunk's new pages, and has `column` describe them as if they began where the
 * old ones did. They are gzipped, since this Node can read zstd but not write it.
 */
export function toFixedLength(
  column: ThriftStruct,
  pages: Buffer,
  start: number,
  leaf: { length: number; repeated: boolean },
) {
  const codec = column.integer(COLUMN.codec);
  const parts: Buffer[] = [];
  let [storedBytes, plainBytes] = [0, 0];
  for (let at = 0; at < pages.length;) {
    const { struct: header, end } = ThriftStruct.read(pages, at);
    at = end + (header.integer(PAGE.stored) ?? 0);
    const page = convertPage(
      header,
      decompressPage(codec, pages.subarray(end, at), header.integer(PAGE.bytes) ?? 0),
      leaf.length,
      leaf.repeated,
    );
    const stored = gzipSync(page, { level: 1 });
    const head = header
      .setInteger(PAGE.bytes, 'i32', page.length)
      .setInteger(PAGE.stored, 'i32', stored.length)
      .remove(PAGE.checksum)
      .encode();
    parts.push(head, stored);
    storedBytes += head.length + stored.length;
    plainBytes += head.length + page.length;
    if (header.raw(PAGE.dictionary)) column.setInteger(COLUMN.dataPage, 'i64', start + storedBytes);
  }
  // Bounds of long values are cut short, and so are no values of this type.
  const bound = column.struct(STATISTICS)?.raw(MAX);
  if (bound && bound.length <= leaf.length) column.remove(STATISTICS);
  column
    .setInteger(COLUMN.type, 'i32', FIXED_LEN_BYTE_ARRAY)
    .setInteger(COLUMN.codec, 'i32', CODEC.gzip)
    .setInteger(COLUMN.bytes, 'i64', plainBytes)
    .setInteger(COLUMN.stored, 'i64', storedBytes)
    .remove(COLUMN.sizeStatistics);
  return Buffer.concat(parts);
}
