import type { FileHandle } from 'node:fs/promises';
import { Readable } from 'node:stream';
import type avro from 'avsc';
import * as container from '../../../catalog/format/avro-container.js';
import { decompressed } from '../compression.js';

/** Reads an Avro file a block at a time. */

const FIRST_READ_BYTES = 1024 * 1024;
const TOO_LARGE = 'a block is damaged, or over the limit of 512 MB';

async function unpacked(data: Buffer, compression: 'bzip2' | 'xz'): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (await decompressed(
    Readable.from([data]),
    compression,
  )) as AsyncIterable<Buffer>) {
    if ((length += chunk.length) > container.MAX_BLOCK_BYTES) throw new Error(TOO_LARGE);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function openBlocks(file: FileHandle) {
  const { size } = await file.stat();
  let position = container.MAGIC.length;
  let held = Buffer.alloc(0);
  const read = async (length: number, from: number) => {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, from);
    return buffer.subarray(0, bytesRead);
  };
  /** A header or a block tells its length only as it is decoded. */
  const next = async <T>(type: avro.Type): Promise<T> => {
    for (let length = Math.max(FIRST_READ_BYTES, 2 * held.length); ; length *= 4) {
      const decoded: { value: T; offset: number } = type.decode(held, 0);
      const { value, offset } = decoded;
      if (offset >= 0) {
        held = held.subarray(offset);
        position += offset;
        return value;
      }
      if (position + held.length >= size) throw new Error('it ends too soon');
      if (held.length > container.MAX_BLOCK_BYTES) throw new Error(TOO_LARGE);
      held = await read(Math.min(length, size - position), position);
      if (held.length === 0) throw new Error('it ends too soon');
    }
  };

  if (!(await read(position, 0)).equals(container.MAGIC)) throw new Error('it is not an Avro file');
  const { meta, sync } = await next<container.Header>(container.headerType);
  const codec = meta['avro.codec']?.toString() ?? 'null';
  const decompress =
    codec === 'bzip2' || codec === 'xz'
      ? (data: Buffer) => unpacked(data, codec)
      : container.CODECS.get(codec);
  if (!decompress) throw new Error(`its codec ${codec} is none of Avro's`);
  return {
    schema: JSON.parse(meta['avro.schema']?.toString() ?? '') as unknown,
    /** `type` must have the layout of `schema`. */
    async *blocks(type: avro.Type) {
      while (position < size) {
        const block = await next<container.Block>(container.blockType);
        if (!block.sync.equals(sync)) throw new Error('a block is damaged');
        yield container.recordsOf(type, await decompress(block.data), block.count);
      }
    },
  };
}
