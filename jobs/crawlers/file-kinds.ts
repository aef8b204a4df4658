import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import picomatch from 'picomatch';
import type { Engine } from '../../catalog/engine/engine.js';
import { csvField } from '../../catalog/sql/result-text.js';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { withoutEscapes } from '../external/hive-escapes.js';
import { compressionOf } from '../formats/compression.js';
import { readFiles } from '../formats/read-files.js';
import type { ReadRequest } from '../formats/reader.js';
import { COMPRESSED, type SourceFile } from '../formats/source-file.js';
import { FILE_FORMATS, type FileFormat, type FormatOptions } from '../formats/source-options.js';
import { textOf } from '../formats/text-file.js';

/** How a classifier has decided that some files are read. */
export interface FileKind {
  readonly format: string;
  readonly options: FormatOptions;
  /** For the format `lines`. */
  readonly pattern?: string;
  /** For CSV: what its columns are called, whatever a header says. */
  readonly names?: readonly string[];
  /** For Hive's text, which has no quotes: the character that escapes the next. */
  readonly escapedBy?: string;
}

/** Such as `csv.gz`, or '' for a name that has none. */
export const endingOf = (path: string) =>
  new RegExp(String.raw`\.([a-z][a-z\d]*(?:${COMPRESSED})?)$`, 'i')
    .exec(path.slice(path.lastIndexOf('/') + 1))?.[1]
    ?.toLowerCase() ?? '';

/** A pattern without a slash matches at any depth, and one for a folder matches all in it. */
export const pathMatcher = (patterns: readonly string[]) =>
  picomatch(
    patterns
      .map((each) => (each.includes('/') ? each : `**/${each}`))
      .flatMap((each) => [each, `${each}/**`]),
    { dot: true },
  );

async function linesAsCsv(engine: Engine, file: SourceFile, { pattern = '', options }: FileKind) {
  const regex = new RegExp(pattern);
  const names = [...pattern.matchAll(/\(\?<(\w+)>/g)].map(([, name = '']) => name);
  let number = 0;
  const rowOf = (line: string) => {
    const groups = (number++, regex.exec(line)?.groups);
    if (groups)
      return `${names.map((name) => (groups[name] === undefined ? '' : csvField(groups[name]))).join()}\n`;
    if (line.trim() === '') return '';
    throw new FirnError(
      'INVALID_INPUT',
      `${file.name}, line ${number} does not match its classifier's pattern`,
    );
  };
  async function* rows() {
    let rest = '';
    yield `${names.join()}\n`;
    for await (const text of textOf(file, await compressionOf(file.path), options.encoding)) {
      const lines = (rest + text).split(/\r?\n/);
      rest = lines.pop() ?? '';
      yield lines.map(rowOf).join('');
    }
    yield rowOf(rest);
  }
  const path = engine.scratchPath('lines');
  await pipeline(rows, createWriteStream(path));
  return { ...file, path };
}

async function readNamed(
  names: readonly string[],
  options: FormatOptions,
  request: Omit<ReadRequest, 'options'>,
) {
  const placeOf = (name: string) =>
    names.includes(name) ? `column${names.indexOf(name) + 1}` : name;
  const rows = await readFiles('csv', {
    ...request,
    declared: request.declared?.map((field) => ({ ...field, name: placeOf(field.name) })),
    options: {
      ...options,
      header: false,
      skipLines: (options.skipLines ?? 0) + Number(options.header === true),
    },
  });
  const columns = (await request.engine.describe(rows.sql)).map(
    ({ name }) =>
      `${quoteIdentifier(name)} AS ${quoteIdentifier(names.find((each) => placeOf(each) === name) ?? name)}`,
  );
  return { ...rows, sql: `SELECT ${columns.join(', ')} FROM (${rows.sql})` };
}

export async function readKind(kind: FileKind, request: Omit<ReadRequest, 'options'>) {
  const { format, options, names, escapedBy } = kind;
  if (format === 'csv' && names && escapedBy) {
    const plain = await withoutEscapes(escapedBy, options, request);
    return readNamed(names, plain.options, { ...request, files: plain.files });
  }
  if (format === 'csv' && names) return readNamed(names, options, request);
  if (![...FILE_FORMATS, 'lines'].includes(format))
    throw new FirnError('UNSUPPORTED', `Firn does not read files of the format ${format}`);
  if (format !== 'lines') return readFiles(format as FileFormat, { ...request, options });
  const files: SourceFile[] = [];
  for (const file of request.files) files.push(await linesAsCsv(request.engine, file, kind));
  const asCsv = { ...options, encoding: undefined, delimiter: ',', header: true, skipLines: 0 };
  return readFiles('csv', { ...request, files, options: asCsv });
}
