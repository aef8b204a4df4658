import { isUtf8 } from 'node:buffer';
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { FirnError, hasCode } from '../../config/errors.js';
import { bytesOf, type Compression, compressionOf } from './compression.js';
import { looksWestern } from './code-page.js';
import { reading, type SourceFile } from './source-file.js';
import { optionText } from './source-options.js';

/** Uncompressed UTF-8 without a byte-order mark. */
export interface TextFile extends SourceFile {
  /** Its first lines. The last may be cut short. */
  readonly head: string;
  /** For the user, if its encoding had to be told from its letters. */
  readonly note?: string;
}

export const HEAD_BYTES = 256 * 1024;

const MARKS = {
  fffe0000: 'utf-32le',
  '0000feff': 'utf-32be',
  efbbbf: 'utf-8',
  fffe: 'utf-16le',
  feff: 'utf-16be',
};

export const countLines = (text: string) => text.match(/\r\n?|\n/g)?.length ?? 0;

async function headOf(path: string, compression: Compression): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (await bytesOf(path, compression)) as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((length += chunk.length) >= HEAD_BYTES) break;
  }
  return Buffer.concat(chunks);
}

/** By its mark or, for UTF-16 without one, by the zero in every other byte of a header. */
function evidentEncoding(head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 8);
  const marked = Object.entries(MARKS).find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];
  if (/^((?!00)..00){4}/.test(start)) return 'utf-16le';
  return /^(00(?!00)..){4}/.test(start) ? 'utf-16be' : undefined;
}

function notEncoded({ name }: SourceFile, encoding: string, lines: number, before: string) {
  const column = before.length - Math.max(before.lastIndexOf('\n'), before.lastIndexOf('\r'));
  const place = `${name}, line ${lines + countLines(before) + 1}, column ${column}`;
  const remedy = `name its encoding with ${optionText('encoding')}`;
  return new FirnError('INVALID_INPUT', `${place} is not ${encoding.toUpperCase()}; ${remedy}`);
}

interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** Bytes that mean nothing come out as U+FFFD. Only Unicode can also hold that on purpose. */
async function decoderFor(encoding: string): Promise<{ loose: Decoder; strict?: Decoder }> {
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding))
    throw new FirnError('INVALID_INPUT', `There is no encoding named ${String(encoding)}`);
  const loose = iconv.getDecoder(encoding);
  if (!/^utf-(8|16[lb]e)$/.test(encoding)) return { loose };
  const fatal = new TextDecoder(encoding, { fatal: true });
  const write = (bytes: Buffer) => fatal.decode(bytes, { stream: true });
  return { loose, strict: { write, end: () => fatal.decode() } };
}

/** The file's text, piece by piece. It throws at the first bytes that are not in the encoding. */
export async function* textOf(
  file: SourceFile,
  compression: Compression = 'none',
  encoding = 'utf-8',
) {
  const { loose, strict } = await decoderFor(encoding);
  let [lines, lastLine] = [0, ''];
  const decode = (step: (decoder: Decoder) => string | undefined) => {
    const text = step(loose) ?? '';
    try {
      if (strict) step(strict);
      else if (text.includes('\uFFFD')) throw new RangeError();
    } catch {
      throw notEncoded(file, encoding, lines, lastLine + text.split('\uFFFD', 1).join(''));
    }
    const end = text.lastIndexOf('\n') + 1;
    lines += end > 0 ? countLines(lastLine + text.slice(0, end)) : 0;
    lastLine = (end > 0 ? '' : lastLine.slice(-HEAD_BYTES)) + text.slice(end);
    return text;
  };
  for await (const chunk of (await bytesOf(file.path, compression)) as AsyncIterable<Buffer>)
    yield decode((decoder) => decoder.write(chunk));
  yield decode((decoder) => decoder.end());
}

async function copied(file: SourceFile, path: string, compression: Compression, encoding: string) {
  await pipeline(textOf(file, compression, encoding), createWriteStream(path));
  return { ...file, path, head: (await headOf(path, 'none')).toString() };
}

/** A character at the end of the head may be cut in two. */
const beginsAsUtf8 = (head: Buffer) =>
  isUtf8(head.length < HEAD_BYTES ? head : head.subarray(0, head.lastIndexOf('\n') + 1));

/**
 * The file itself where the engine can read it as it is, else a copy at `scratchPath`. The engine's
 * own gzip reader is not used: it takes a file that is cut short for a whole one. Unless
 * `isSuspect`, a file that begins as UTF-8 is taken to go on so.
 */
export function openText(
  file: SourceFile,
  scratchPath: string,
  given?: string,
  { isSuspect = false } = {},
): Promise<TextFile> {
  return reading(file, async () => {
    const compression = await compressionOf(file.path);
    const head = await headOf(file.path, compression);
    const known = evidentEncoding(head) ?? given?.toLowerCase().replace(/^utf8$/, 'utf-8');
    const encoding = known ?? 'utf-8';
    if (encoding === 'utf-8' && head.filter((byte) => byte === 0).length * 10 > head.length)
      throw new Error('it is not text');
    const isPlain = encoding === 'utf-8' && !evidentEncoding(head) && compression === 'none';
    if (isPlain && !isSuspect && (known || beginsAsUtf8(head)))
      return { ...file, head: head.toString() };
    try {
      return await copied(file, scratchPath, compression, encoding);
    } catch (error) {
      if (known || !hasCode(error, 'INVALID_INPUT')) throw error;
      if (!(await looksWestern(await bytesOf(file.path, compression)))) throw error;
      const remedy = `If its letters look wrong, pass ${optionText('encoding')}`;
      const note = `Read ${file.name} as Windows-1252, since it is not UTF-8. ${remedy}`;
      return { ...(await copied(file, scratchPath, compression, 'windows-1252')), note };
    }
  });
}
