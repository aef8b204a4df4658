import { createWriteStream } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { CsvError, parse as parseStream } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { csvField } from '../../../catalog/sql/result-text.js';
import { FirnError } from '../../../config/errors.js';
import { counted } from '../../../config/report.js';
import { MAX_RECORD_BYTES, TOO_LONG } from '../long-lines.js';
import type { ReadRequest } from '../reader.js';
import { type FormatOptions, optionText } from '../source-options.js';
import { countLines, type TextFile, textOf } from '../text-file.js';
import { type CsvRecord, isBlank, type Layout, linesIn, parserOptions } from './layout.js';

/** The slow, forgiving way through a file that the engine refuses, and the way to a line number. */

export interface CsvFile extends TextFile {
  readonly layout: Layout;
}

type RawRecord = CsvRecord & { readonly raw: string };

const WRITE_CHARACTERS = 64 * 1024;

const optionsFor = (layout: Layout) => ({ ...parserOptions(layout), ltrim: layout.spaced });

async function* fromLine(chunks: AsyncIterable<string>, firstLine: number) {
  let held: string | undefined = '';
  for await (const chunk of chunks) {
    if (held === undefined) yield chunk;
    else if (countLines((held += chunk)) >= firstLine) {
      yield held
        .split(/(?<=\n|\r(?!\n))/)
        .slice(firstLine - 1)
        .join('');
      held = undefined;
    }
  }
  if (held)
    yield held
      .split(/(?<=\n|\r(?!\n))/)
      .slice(firstLine - 1)
      .join('');
}

async function* recordsOf(file: CsvFile): AsyncGenerator<RawRecord> {
  const { layout } = file;
  let line = layout.firstLine;
  // Counted as they are parsed: records still in the stream's buffer are lost when it fails.
  const numbered = ({ record, raw }: { record: string[]; raw: string }) => {
    const own = line;
    line += linesIn(record);
    return { fields: record, line: own, raw };
  };
  const options = { ...optionsFor(layout), raw: true, on_record: numbered as never };
  const text = Readable.from(fromLine(textOf(file), layout.firstLine));
  try {
    yield* text.compose<Readable>(parseStream(options));
  } catch (cause) {
    if (!(cause instanceof CsvError)) throw cause;
    const what =
      cause.code === 'CSV_QUOTE_NOT_CLOSED'
        ? 'opens a quote that is never closed'
        : 'has a stray quote';
    const place = `${file.name}, line ${line}, column ${Number(cause.index) + 1}`;
    const remedy = `If quotes are ordinary characters here, pass ${optionText('quote', '')}`;
    throw new FirnError('INVALID_INPUT', `${place} ${what}. ${remedy}`, { cause });
  }
}

/** Without the last `count` records that hold something, and the blank ones below those. */
async function* withoutLast<Item extends CsvRecord>(records: AsyncIterable<Item>, count: number) {
  const held: Item[][] = [[]];
  for await (const record of records) {
    if (record.fields.every(isBlank)) held.at(-1)?.push(record);
    else if (held.push([record]) > count) yield* held.shift() ?? [];
  }
}

function isStrict(raw: string, layout: Layout): boolean {
  try {
    parse(raw, { ...optionsFor(layout), relax_quotes: false });
    return true;
  } catch {
    return false;
  }
}

/** A stray quote must not swallow the lines below it, so a record of several is parsed strictly. */
const swallowsLines = ({ fields, raw }: RawRecord, layout: Layout) =>
  linesIn(fields) > 1 && !isStrict(raw, layout);

/** Such a field would come out with its outer quotes and its backslashes. */
const hasStrayEscape = ({ fields, raw }: RawRecord, layout: Layout) =>
  fields.some((field) => /^".*\\"/s.test(field)) && !isStrict(raw, layout);

/** Many writers of tabs quote nothing, so a value that begins with a quote may only seem to go on. */
export const mayHoldRows = ({ delimiter, quote }: Layout, options: FormatOptions) =>
  delimiter === '\t' && quote !== '' && options.quote === undefined;

function holdsRows({ fields, raw }: RawRecord, { delimiter, names }: Layout): boolean {
  const lines = raw.split(/[\r\n]+/).filter(Boolean);
  const isRow = (line: string) => line.split(delimiter).length === names.length;
  return linesIn(fields) > 1 && names.length > 1 && lines.every(isRow);
}

function problemWith(
  record: RawRecord,
  layout: Layout,
  options: FormatOptions,
): string | undefined {
  const [{ fields }, width] = [record, layout.names.length];
  const opener = `, column ${fields.findIndex(countLines) + 1} opens a quote that`;
  const unquoted = `If quotes are ordinary characters here, pass ${optionText('quote', '')}`;
  if (record.raw.length > MAX_RECORD_BYTES / 4 && Buffer.byteLength(record.raw) >= MAX_RECORD_BYTES)
    return ` ${TOO_LONG}`;
  if (swallowsLines(record, layout)) return `${opener} is not closed. ${unquoted}`;
  if (mayHoldRows(layout, options) && holdsRows(record, layout))
    return `${opener} takes in lines which look like rows. ${unquoted}, and otherwise '"'`;
  if (hasStrayEscape(record, layout) && options.escape === undefined && options.quote === undefined)
    return ` has \\" in quotes, though other quotes of the file do not pair up that way. Pass ${optionText('escape', '\\')} if it is an escape, and otherwise '"'`;
  const named = layout.names.findLastIndex(Boolean) + 1 || width;
  if (fields.length >= named && fields.slice(width).every(isBlank)) return undefined;
  const remedy =
    width === 1
      ? `If the file is one column, pass ${optionText('delimiter', layout.delimiter === '\t' ? '|' : '\\t')}; if this line is its header, ${optionText('skipLines', String(record.line - 1))}`
      : 'Quote values that hold the delimiter';
  const column = Math.min(fields.length, width) + 1;
  return `, column ${column}: it has ${counted(fields.length, 'field')} where the header has ${width}. ${remedy}`;
}

/** Null is an empty field, and the empty string is `""`. */
function cleanLine({ fields, raw }: RawRecord, layout: Layout): string {
  const { quote, quotesAll, spaced, names } = layout;
  const mayHaveEmpty = quote && !quotesAll && fields.includes('') && raw.includes(quote + quote);
  const quoted = mayHaveEmpty
    ? parse(raw, { ...optionsFor(layout), cast: (_, { quoting }) => (quoting ? 'yes' : '') })[0]
    : undefined;
  const cell = (_: string, index: number) => {
    const field = spaced ? fields[index]?.trim() : fields[index];
    return field || quoted?.[index] ? csvField(field ?? '') : '';
  };
  return `${names.map(cell).join()}\n`;
}

/** Copies the data but for `lastLines` to `path`, with commas, double quotes, one kind of line end and no header. */
export async function writeClean(
  file: CsvFile,
  path: string,
  { engine: { signal }, options, reject }: ReadRequest,
  lastLines = 0,
) {
  async function* lines() {
    let text = '';
    for await (const record of lastLines > 0
      ? withoutLast(recordsOf(file), lastLines)
      : recordsOf(file)) {
      if (
        record.fields.length === 1 &&
        isBlank(record.fields[0] ?? '') &&
        !record.raw.includes('"')
      )
        continue;
      const problem = record.fields.every(isBlank)
        ? undefined
        : problemWith(record, file.layout, options);
      if (problem === undefined) text += cleanLine(record, file.layout);
      else {
        const bad = {
          problem: `${file.name}, line ${record.line}${problem}`,
          text: record.raw.trimEnd(),
        };
        if (!reject)
          throw new FirnError(
            'INVALID_INPUT',
            `${bad.problem}. The line is: ${bad.text.slice(0, 200)}`,
          );
        reject(bad);
      }
      if (text.length < WRITE_CHARACTERS) continue;
      yield text;
      text = '';
    }
    yield text;
  }
  await pipeline(lines, createWriteStream(path), { signal });
}

/** The first record in which a column holds a value, or a longer one that starts with it. */
export async function findValue(
  file: CsvFile,
  column: number,
  value: string,
  { whole = true } = {},
) {
  let count = 0;
  for await (const { fields, line } of recordsOf(file)) {
    const field = fields[column]?.trim();
    if (whole ? field === value.trim() : field?.startsWith(value.trim()))
      return { line, index: count };
    count++;
  }
  return undefined;
}
