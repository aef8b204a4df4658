import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { decompress as unzstd } from 'fzstd';
import snappy from 'snappyjs';
import { FirnError } from '../../config/errors.js';
import { decompressHadoopLz4, decompressLz4Block } from './lz4.js';
import { CODEC } from './parquet-edit.js';
import { asBuffer } from './values.js';

/** Parquet's C++ library once wrote bare blocks under the number of Hadoop's codec. */
function decompressLz4(bytes: Buffer, size: number): Buffer {
  try {
    return decompressHadoopLz4(bytes, size);
  } catch {
    return decompressLz4Block(bytes, size);
  }
}

const DECOMPRESSORS = new Map<number | undefined, (bytes: Buffer, size: number) => Uint8Array>([
  [CODEC.uncompressed, (bytes) => bytes],
  [CODEC.snappy, (bytes, size) => snappy.uncompress(bytes, size)],
  [CODEC.gzip, (bytes, size) => gunzipSync(bytes, { maxOutputLength: size })],
  [CODEC.brotli, (bytes, size) => brotliDecompressSync(bytes, { maxOutputLength: size })],
  [CODEC.lz4, decompressLz4],
  [CODEC.zstd, (bytes) => unzstd(bytes)],
  [CODEC.lz4Raw, decompressLz4Block],
]);

/** `size` is what the page's header says that these bytes decompress to. */
export function decompressPage(codec: number | undefined, bytes: Buffer, size: number): Buffer {
  const decompress = DECOMPRESSORS.get(codec);
  if (!decompress) throw new FirnError('UNSUPPORTED', `Parquet's codec ${codec} is not supported`);
  const page = size === 0 ? Buffer.alloc(0) : asBuffer(decompress(bytes, size));
  if (page.length !== size) throw new Error(`a page has ${page.length} of its ${size} bytes`);
  return page;
}
