import { parse } from 'csv-parse/sync';
import { groupBy } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { NoRecords } from '../reader.js';
import { type FormatOptions, optionText } from '../source-options.js';
import { countLines, HEAD_BYTES, type TextFile } from '../text-file.js';

/** DuckDB's own detection may skip lines or take some for comments, so none of it is used. */

export interface Dialect {
  readonly delimiter: string;
  /** Empty if nothing is quoted. */
  readonly quote: string;
  readonly escape: string;
}

export interface Layout extends Dialect {
  /** As the header has them, trimmed. An empty one is a column without a name. */
  readonly names: readonly string[];
  /** The line on which the data begins, from 1. */
  readonly firstLine: number;
  /** The first rows of data. */
  readonly firstRows: readonly (readonly string[])[];
  /** Lines above the header that hold something. */
  readonly titles: readonly string[];
  /** Whether fields are set off by spaces that are no part of them. */
  readonly spaced: boolean;
  /** Where even numbers are quoted, `""` is the only way to write a null. */
  readonly quotesAll: boolean;
}

export interface CsvRecord {
  readonly fields: readonly string[];
  readonly line: number;
}

/** Ctrl-A is Hive's, which quotes nothing. */
const CTRL_A = '\x01';
export const DELIMITERS = [',', ';', '\t', '|', CTRL_A];
const FIRST_RECORDS = 100;

export function parserOptions({ delimiter, quote, escape }: Dialect) {
  return {
    delimiter,
    quote: quote || false,
    escape: escape || false,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
  };
}

export const linesIn = (fields: readonly string[]) => 1 + countLines(fields.join());

/** The lines before the data, with their ends. */
export const linesAbove = ({ head, layout }: { head: string; layout: Layout }) =>
  head.split(/(?<=\n|\r(?!\n))/, layout.firstLine - 1);

/** Files from DOS end with Ctrl-Z. */
export const isBlank = (field: string) => field.trim() === '' || field === '\x1a';

const filled = ({ fields }: CsvRecord) => fields.filter((field) => !isBlank(field));
export const isNumeric = (field: string) => /^[-+]?\d[\d.,:/ -]*$/.test(field.trim());

function firstRecords(text: string, dialect: Dialect, firstLine: number, whole: boolean) {
  const options = { ...parserOptions(dialect), to: FIRST_RECORDS, skip_records_with_error: true };
  const parsed = parse(text, options);
  let line = firstLine;
  const records = parsed.map((fields) => ({
    fields,
    line: (line += linesIn(fields)) - linesIn(fields),
  }));
  return whole || records.length === 1 ? records : records.slice(0, -1);
}

/** The number of fields that most records have, and the share of them that do. */
function usualWidth(records: readonly CsvRecord[]) {
  const used = records.filter((record) => filled(record).length > 0);
  const groups = [...groupBy(used, ({ fields }) => fields.length)];
  const [width = 0, same = []] =
    groups.sort(([a, few], [b, more]) => more.length - few.length || b - a)[0] ?? [];
  return { width, share: same.length / Math.max(used.length, 1), first: used[0]?.fields.length };
}

/** A delimiter must split the header. Decimal commas split the data alone. */
function scoreOf(records: readonly CsvRecord[]): number {
  const { width, share, first = 0 } = usualWidth(records);
  const header = records[headerIndex(records)]?.fields.length ?? 0;
  if (header > 1) return (header === width ? 2 + share : 1) + header / 1000;
  return width > 1 && first === 1 && share >= 0.5 && !records.slice(1).some(isNumberSplit)
    ? 0.5
    : 0;
}

const isNumberSplit = ({ fields }: CsvRecord) =>
  fields.length === 2 && /^-?[\d.]+,\d+$/.test(fields.join());

/** Passes over titles, but only to a record that cannot well be data. */
function headerIndex(records: readonly CsvRecord[]): number {
  const first = records.findIndex((record) => filled(record).length > 0);
  const gapAfter = (index: number) =>
    records.slice(index + 1, index + 6).some((record) => filled(record).length === 0);
  const width = Math.max(usualWidth(records).width, 2);
  const isTitle = (record: CsvRecord, index: number) => {
    const cells = filled(record).length;
    if (cells === 0 || (cells === 1 && !isBlank(record.fields[0] ?? ''))) return true;
    // Such as the headings over groups of columns.
    const [next, data] = [records[index + 1], records[index + 2]];
    if (cells * 2 <= width && next && filled(next).length === width && data?.fields.some(isNumeric))
      return true;
    const narrow = record.fields.length < width || cells * 2 < width;
    return narrow && (gapAfter(index) || record.fields[0]?.startsWith('#') === true);
  };
  const index = records.findIndex((record, at) => !isTitle(record, at));
  const header = records[index];
  if (!header || index <= first) return first;
  // A wide line among narrow ones is a value of a single column.
  const next = records.slice(index + 1).find((record) => filled(record).length > 0);
  if (next?.fields.length === 1 && header.fields.length > 1) return first;
  const names = filled(header);
  const typedBelow = records.slice(index + 1).some((record) => filled(record).some(isNumeric));
  const tooShort = names.length > 2 && records[first]?.fields.length === 1;
  const namesColumns = !names.some(isNumeric) && new Set(names).size === names.length;
  return namesColumns && (typedBelow || gapAfter(first) || tooShort) ? index : first;
}

function quotesAll(text: string, records: readonly CsvRecord[], { delimiter, quote }: Dialect) {
  if (quote !== '"' || !records.some((record) => filled(record).some(isNumeric))) return false;
  const bare = text.replace(/"(?:[^"]|"")*"/g, 'q').split(/\r\n?|\n/, records.length);
  return bare.every((line) => line === '' || line.split(delimiter).every((field) => field === 'q'));
}

/** Finds the dialect and the header from the start of a file. */
export function layoutOf(file: TextFile, options: FormatOptions): Layout {
  const { header = true, skipLines } = options;
  const lines = file.head.split(/(?<=\n|\r(?!\n))/);
  // Excel may name the delimiter in a first line of its own.
  const declared = /^"?sep=(.)"?\r?\n?$/i.exec(lines[0] ?? '')?.[1];
  const skipped = (skipLines ?? 0) + Number(declared !== undefined);
  const text = lines.slice(skipped).join('');
  const given = options.delimiter?.replace('\\t', '\t') ?? declared;
  const whole = Buffer.byteLength(file.head) < HEAD_BYTES;
  const { dialect, records } = (
    given ? [given] : lines[skipped]?.includes(CTRL_A) ? [CTRL_A] : DELIMITERS
  )
    .map((delimiter) => {
      const { quote = delimiter === CTRL_A && !given ? '' : '"', escape = quote } = options;
      const dialect = { delimiter, quote, escape };
      const records = firstRecords(text, dialect, skipped + 1, whole);
      return { dialect, records, score: scoreOf(records) };
    })
    .reduce((best, each) => (each.score > best.score ? each : best));

  const first = records.findIndex((record) => filled(record).length > 0);
  const index = header && skipLines === undefined ? headerIndex(records) : first;
  const top = records[index];
  if (!top && !/[^\s,;|]/.test(text)) throw new NoRecords(`${file.name} is empty`);
  if (!top) {
    const problem = `${file.name}, line ${skipped + 1} opens a quote that is never closed`;
    throw new FirnError('INVALID_INPUT', problem);
  }
  const below = records.slice(index + Number(header)).filter((record) => filled(record).length > 0);
  const outgrows = (record: CsvRecord) => filled(record).length > 2 * filled(top).length;
  if (header && skipLines === undefined && top.fields.length > 1 && below.some(outgrows)) {
    const remedy = `pass ${optionText('skipLines', String(top.line))} to skip it, or ${top.line - 1} to use it`;
    throw new FirnError(
      'INVALID_INPUT',
      `${file.name}, line ${top.line} may be a title, or a header with few names; ${remedy}`,
    );
  }
  const isSpaced = ({ fields }: CsvRecord) =>
    fields
      .slice(1)
      .every((field) => /^ |^$|["\n]/.test(field) || field.includes(dialect.delimiter));
  const spaced =
    top.fields[1]?.startsWith(' ') === true &&
    filled(top).length > 1 &&
    [top, ...below.slice(0, 1)].every(isSpaced);
  const data = options.skipFirst ? below[1] : below[0];
  const passed = (options.skipFirst && below[0]) || top;
  const unquoted = (name: string) =>
    spaced && dialect.quote === '"' ? name.replace(/^"(.*)"$/s, '$1') : name;
  return {
    ...dialect,
    names: top.fields.map((name) => (header ? unquoted(name.trim()) : '')),
    firstLine: !header && data ? data.line : passed.line + linesIn(passed.fields),
    titles: records.slice(0, index).flatMap((record) => filled(record).join(' ') || []),
    firstRows: below.map(({ fields }) => fields),
    spaced,
    quotesAll: quotesAll(lines.slice(top.line - 1).join(''), records.slice(index), dialect),
  };
}
