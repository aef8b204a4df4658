import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { deflateRawSync, inflateRaw, inflateRawSync } from 'node:zlib';
import type avro from 'avsc';
import { decompress as unzstd } from 'fzstd';
import { LRUCache } from 'lru-cache';
import snappy from 'snappyjs';
import { FirnError } from '../../config/errors.js';
import { compileAvro } from './avro-codec.js';
import { asBuffer } from './values.js';

/** Avro's object container file. The library's own reader is a stream, and drops field ids. */

export const MAGIC = Buffer.from('Obj\x01', 'latin1');
const BLOCK_BYTES = 256 * 1024;
const WORTH_A_THREAD_BYTES = 32 * 1024;
/** Writers' blocks are far smaller; this stops a few damaged or hostile bytes from asking for more. */
export const MAX_BLOCK_BYTES = 512 * 1024 * 1024;
const maxOutputLength = MAX_BLOCK_BYTES;
const SYNC = { type: 'fixed', name: 'sync', size: 16 } as const;

export const headerType = compileAvro({
  type: 'record',
  name: 'header',
  fields: [
    { name: 'meta', type: { type: 'map', values: 'bytes' } },
    { name: 'sync', type: SYNC },
  ],
});

export const blockType = compileAvro({
  type: 'record',
  name: 'block',
  fields: [
    { name: 'count', type: 'long' },
    { name: 'data', type: 'bytes' },
    { name: 'sync', type: SYNC },
  ],
});

export interface Header {
  readonly meta: Record<string, Buffer | undefined>;
  readonly sync: Buffer;
}

export interface Block {
  readonly count: number;
  readonly data: Buffer;
  readonly sync: Buffer;
}

/** Thousands of manifests share one. */
const schemas = new LRUCache<string, object>({
  max: 64,
  memoMethod: (text) => JSON.parse(text) as object,
});

const inflate = promisify(inflateRaw);

export const CODECS = new Map<string, (data: Buffer) => Buffer>([
  ['null', (data) => data],
  ['deflate', (data) => inflateRawSync(data, { maxOutputLength })],
  // A checksum follows the compressed bytes.
  ['snappy', (data) => asBuffer(snappy.uncompress(data.subarray(0, -4), maxOutputLength))],
  ['zstandard', (data) => asBuffer(unzstd(data))],
]);

function decodeAt<T>(type: avro.Type, bytes: Buffer, offset: number) {
  const decoded: { value: T; offset: number } = type.decode(bytes, offset);
  if (decoded.offset < 0) throw new Error('it ends too soon');
  return decoded;
}

export interface AvroFile {
  readonly schema: unknown;
  property(key: string): string | undefined;
  /** Decompresses all blocks on other threads, so that `records` need not. */
  inflateAhead(): Promise<void>;
  /** `type` must have the layout of `schema`; its names are free. Throws on damage. */
  records<T>(type: avro.Type): Generator<T>;
}

function* blocksOf(bytes: Buffer, start: number, { sync }: Header): Generator<Block> {
  for (let position = start; position < bytes.length;) {
    const { value: block, offset } = decodeAt<Block>(blockType, bytes, position);
    if (!block.sync.equals(sync)) throw new Error('a block is damaged');
    yield block;
    position = offset;
  }
}

/** `data` is a block's, decompressed. */
export function* recordsOf<T>(type: avro.Type, data: Buffer, count: number): Generator<T> {
  if (count > data.length) throw new Error('a block has too few records');
  let offset = 0;
  for (let left = count; left > 0; left--) {
    const record = decodeAt<T>(type, data, offset);
    offset = record.offset;
    yield record.value;
  }
  if (offset !== data.length) throw new Error('a block has bytes left over');
}

export function readAvro(bytes: Buffer): AvroFile {
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) throw new Error('it is not an Avro file');
  const { value: header, offset: start } = decodeAt<Header>(headerType, bytes, MAGIC.length);
  const property = (key: string) => header.meta[key]?.toString();
  const codec = property('avro.codec') ?? 'null';
  const decompress = CODECS.get(codec);
  if (!decompress) throw new FirnError('UNSUPPORTED', `The Avro codec ${codec} is not supported`);
  let inflated: Block[] | undefined;

  return {
    schema: schemas.memo(property('avro.schema') ?? ''),
    property,
    async inflateAhead() {
      if (codec !== 'deflate' || bytes.length < WORTH_A_THREAD_BYTES) return;
      const blocks = Array.from(blocksOf(bytes, start, header), async (block) => ({
        ...block,
        data: await inflate(block.data, {
          maxOutputLength,
          chunkSize: Math.max(1024, block.data.length * 5),
        }),
      }));
      inflated = await Promise.all(blocks);
    },
    *records<T>(type: avro.Type) {
      for (const block of inflated ?? blocksOf(bytes, start, header)) {
        yield* recordsOf<T>(type, inflated ? block.data : decompress(block.data), block.count);
      }
    },
  };
}

/** Deflate, because every engine reads it. `schema` goes into the header exactly as given. */
export function writeAvro(
  schema: unknown,
  properties: Readonly<Record<string, string>>,
  records: Iterable<Buffer>,
): Buffer {
  const sync = randomBytes(SYNC.size);
  const texts = { ...properties, 'avro.schema': JSON.stringify(schema), 'avro.codec': 'deflate' };
  const meta = Object.fromEntries(Object.entries(texts).map(([k, v]) => [k, Buffer.from(v)]));
  const parts = [MAGIC, headerType.toBuffer({ meta, sync })];
  let pending: Buffer[] = [];
  let pendingBytes = 0;
  const flush = () => {
    const data = deflateRawSync(Buffer.concat(pending));
    parts.push(blockType.toBuffer({ count: pending.length, data, sync }));
    pending = [];
    pendingBytes = 0;
  };
  for (const record of records) {
    pending.push(record);
    pendingBytes += record.length;
    if (pendingBytes >= BLOCK_BYTES) flush();
  }
  if (pending.length > 0) flush();
  return Buffer.concat(parts);
}
