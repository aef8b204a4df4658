import { createReadStream, createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { onlyFileOf, openZip } from './zip.js';

/** How files begin, in hexadecimal. */
const MAGIC = {
  gzip: /^1f8b/,
  bzip2: /^425a683[1-9](314159265359|177245385090)/,
  zstd: /^(28b52ffd|5.2a4d18)/,
  xz: /^fd377a585a00/,
  zip: /^504b0(304|506)/,
};

export type Compression = keyof typeof MAGIC | 'none';

/** By the file's first bytes, whatever its name. */
export async function compressionOf(path: string): Promise<Compression> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(10), 0, 10, 0).finally(() => file.close());
  const kinds = Object.keys(MAGIC) as (keyof typeof MAGIC)[];
  return kinds.find((kind) => MAGIC[kind].test(buffer.toString('hex'))) ?? 'none';
}

async function* unzstd(source: AsyncIterable<Buffer>) {
  const { Decompress } = await import('fzstd');
  const ready: Buffer[] = [];
  const decoder = new Decompress((bytes) => void ready.push(Buffer.from(bytes)));
  for await (const chunk of source) {
    decoder.push(chunk);
    yield* ready.splice(0);
  }
  decoder.push(new Uint8Array(), true);
  yield* ready;
}

async function* unxz(source: Readable) {
  const { default: xz } = await import('xz-decompress');
  const stream = new xz.XzReadableStream(Readable.toWeb(source) as ReadableStream<Uint8Array>);
  for await (const bytes of stream as AsyncIterable<Uint8Array>) yield Buffer.from(bytes);
}

async function* unzip(path: string) {
  const zip = await openZip(path);
  try {
    yield* zip.bytesOf(onlyFileOf(zip));
  } finally {
    zip.close();
  }
}

/** Its errors are the source's own, or say that the bytes are damaged. */
export async function decompressed(
  source: Readable,
  compression: Exclude<Compression, 'none' | 'zip'>,
) {
  const output = new PassThrough().on('close', () => source.destroy());
  source.on('error', (error) => output.destroy(error));
  const bytes =
    compression === 'zstd' || compression === 'xz'
      ? Readable.from(compression === 'xz' ? unxz(source) : unzstd(source))
      : source.pipe(
          compression === 'gzip' ? createGunzip() : (await import('unbzip2-stream')).default(),
        );
  bytes.on('error', (cause: unknown) =>
    output.destroy(new Error(`its ${compression} is damaged or cut short`, { cause })),
  );
  return bytes.pipe(output);
}

export async function bytesOf(path: string, compression: Compression): Promise<Readable> {
  if (compression === 'zip') return Readable.from(unzip(path));
  const source = createReadStream(path);
  return compression === 'none' ? source : decompressed(source, compression);
}

/** The name of the file that an archive holds, if it is one of a single file. */
export async function nameInside(path: string): Promise<string | undefined> {
  if ((await compressionOf(path)) !== 'zip') return undefined;
  const zip = await openZip(path);
  zip.close();
  return onlyFileOf(zip);
}

const BZIP2_BLOCK_BYTES = 900_000;

/** As streams one after another, which is how parallel compressors write the format too. */
export async function compressBzip2(from: string, to: string): Promise<void> {
  const { default: BZip2 } = await import('bzip2-wasm');
  const codec = new BZip2();
  await codec.init();
  async function* blocks(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) yield codec.compress(chunk, 9, chunk.length * 2 + 600);
  }
  const source = createReadStream(from, { highWaterMark: BZIP2_BLOCK_BYTES });
  await pipeline(source, blocks, createWriteStream(to));
}
