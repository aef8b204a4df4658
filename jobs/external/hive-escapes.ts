import { randomBytes } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { csvField } from '../../catalog/sql/result-text.js';
import { compressionOf } from '../formats/compression.js';
import type { ReadRequest } from '../formats/reader.js';
import type { SourceFile } from '../formats/source-file.js';
import type { FormatOptions } from '../formats/source-options.js';
import { textOf } from '../formats/text-file.js';

/**
 * Hive's text has no quotes. With `escape.delim`, the character after the escape is data, even a
 * delimiter or a line break, except that `n` and `r` stand for line breaks. Such files are
 * rewritten as ordinary CSV.
 */

interface Dialect {
  readonly escape: string;
  readonly delimiter: string;
  /** Compared with a field before it is unescaped, so `\\N` is text where `\N` is null. */
  readonly nullValues: readonly string[];
  /** What a null is written as. */
  readonly nullText: string;
}

const LINE_BREAKS: Readonly<Record<string, string | undefined>> = { n: '\n', r: '\r' };

const literal = (text: string) =>
  text.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

export async function* unescapedCsv(
  texts: AsyncIterable<string> | Iterable<string>,
  { escape, delimiter, nullValues, nullText }: Dialect,
): AsyncGenerator<string> {
  const escaped = new RegExp(`${literal(escape)}([^])`, 'g');
  const tokens = new RegExp(`${literal(escape)}[^]|(${literal(delimiter)}|\\r\\n?|\\n)`, 'g');
  const fieldOf = (raw: string) => {
    if (raw === '') return raw;
    if (nullValues.includes(raw)) return nullText;
    return csvField(raw.replace(escaped, (_, next: string) => LINE_BREAKS[next] ?? next));
  };
  let rest = '';
  const convert = (isLast: boolean) => {
    let csv = '';
    let start = 0;
    for (const { 1: ending, index } of rest.matchAll(tokens)) {
      // A carriage return at the end of a piece may be half of a line's end.
      if (ending === undefined || (!isLast && index + ending.length === rest.length)) continue;
      csv += fieldOf(rest.slice(start, index)) + (ending === delimiter ? ',' : '\n');
      start = index + ending.length;
    }
    rest = rest.slice(start);
    return csv;
  };
  for await (const text of texts) {
    rest += text;
    yield convert(false);
  }
  yield convert(true) + fieldOf(rest);
}

/** Copies of some files as CSV, and the options that read those. */
export async function withoutEscapes(
  escape: string,
  options: FormatOptions,
  { engine, files: given }: Pick<ReadRequest, 'engine' | 'files'>,
): Promise<{ files: SourceFile[]; options: FormatOptions }> {
  const { delimiter = ',', nullValues = [], encoding } = options;
  // An empty field would not do: the null of a table with one column would be an empty line.
  const nullText = `null${randomBytes(6).toString('hex')}`;
  const files: SourceFile[] = [];
  for (const file of given) {
    const path = engine.scratchPath('unescaped');
    const texts = textOf(file, await compressionOf(file.path), encoding);
    const csv = unescapedCsv(texts, { escape, delimiter, nullValues, nullText });
    await pipeline(csv, createWriteStream(path));
    files.push({ ...file, path });
  }
  const dialect = { delimiter: ',', quote: '"', escape: '"', nullValues: [nullText] };
  return { files, options: { ...options, ...dialect, encoding: undefined } };
}
