import { sqlType } from '../../../catalog/engine/engine-types.js';
import { pathList, quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import { groupBy } from '../../../config/collections.js';
import { FirnError, hasCode } from '../../../config/errors.js';
import { type FileRows, matchName, perFileSql, type ReadRequest } from '../reader.js';
import { reading } from '../source-file.js';
import { openText } from '../text-file.js';
import type { Reading } from '../typing/readings.js';
import { type TextColumn, type TextRows, typeColumns } from '../typing/type-columns.js';
import { layoutOf, linesAbove } from './layout.js';
import { refuseOddRows } from './odd-rows.js';
import { hasPlainLines } from './plain-lines.js';
import { type CsvFile, findValue, writeClean } from './records.js';

const MAX_LINE_BYTES = 16 * 1024 * 1024;
/** Errors show this much of a value. */
const SHOWN_CHARACTERS = 100;

const CLEAN = {
  delimiter: ',',
  quote: '"',
  escape: '"',
  firstLine: 1,
  spaced: false,
  quotesAll: false,
};

interface Part extends CsvFile {
  readonly index: number;
  /** The names of its columns in the result. */
  readonly columns: readonly string[];
}

/** Adds the file's columns to `all`, unless one that is there or is declared has much the same name. */
function nameColumns(
  { name: file, layout }: CsvFile,
  all: TextColumn[],
  { declared = [], options }: ReadRequest,
) {
  const own = layout.names.map((name, index) => name || `column${index + 1}`);
  const lower = own.map((name) => name.toLowerCase());
  const twice = lower.findIndex((name, index) => lower.indexOf(name) < index);
  if (twice >= 0) {
    const place = `line ${layout.firstLine - 1}, column ${twice + 1}`;
    const remedy = 'Rename one or, if that line is data, pass --no-header (header in a job)';
    throw new FirnError(
      'INVALID_INPUT',
      `${file} has two columns named ${own[twice]} (${place}). ${remedy}`,
    );
  }
  const taken = new Set<string>();
  const earlier = [...all];
  return own.map((name, index) => {
    const isFree = (other: { name: string }) =>
      !taken.has(other.name) &&
      (other.name.toLowerCase() === lower[index] || !lower.includes(other.name.toLowerCase()));
    const known =
      matchName(earlier.filter(isFree), name) ?? matchName(declared.filter(isFree), name);
    const result = known?.name ?? name;
    if (!all.some((each) => each.name === result))
      all.push({ name: result, unnamed: !layout.names[index] && options.header !== false });
    taken.add(result);
    return result;
  });
}

/** The columns in `parsed` have their types, and then no line repeats the header. The rest are text. */
function partsSql(
  parts: readonly [Part, ...Part[]],
  { options, fileIndex }: ReadRequest,
  parsed?: ReadonlyMap<string, Reading>,
): string {
  const [{ layout, columns }] = parts;
  const cells = columns.map((_, index) => `c${index}`);
  const types = columns.map((name) => parsed?.get(name)?.type ?? 'VARCHAR');
  const nulls = ['', ...(options.nullValues ?? [])].map(quoteString);
  const source = `read_csv(${pathList(parts.map(({ path }) => path))}, auto_detect = false,
    columns = {${cells.map((cell, index) => `${cell}: '${types[index]}'`).join(', ')}}, header = false,
    delim = ${quoteString(layout.delimiter)}, quote = ${quoteString(layout.quote)}, escape = ${quoteString(layout.escape)},
    skip = ${layout.firstLine - 1}, nullstr = [${nulls.join(', ')}], allow_quoted_nulls = ${layout.quotesAll},
    hive_partitioning = false, compression = 'none',
    max_line_size = ${MAX_LINE_BYTES}, buffer_size = ${2 * MAX_LINE_BYTES})`;

  const holdsSomething =
    cells.length === 1 ? 'c0 IS NOT NULL' : `trim(concat(${cells.join(', ')})) <> ''`;
  const typed = cells.find((_, index) => types[index] !== 'VARCHAR');
  const isFilled = typed ? `${typed} IS NOT NULL` : 'ascii(c0) > 32';
  // Files that were joined end to end repeat their header.
  const headers = layout.names.flatMap((name, index) =>
    name ? `trim(c${index}, ' \uFEFF') = ${quoteString(name)}` : [],
  );
  const [first = ''] = layout.names;
  const mayBeHeader = first ? `suffix(c0, ${quoteString(first)})` : 'c0 IS NULL';
  const conditions = [
    ...(options.keepBlankRows
      ? []
      : [`CASE WHEN ${isFilled} THEN true ELSE ${holdsSomething} END`]),
    ...(headers.length > 1 && !parsed
      ? [`CASE WHEN ${mayBeHeader} THEN (${headers.join(' AND ')}) IS NOT TRUE ELSE true END`]
      : []),
  ];
  const selected = [
    ...columns.map((name, index) => `c${index} AS ${quoteIdentifier(name)}`),
    ...(fileIndex ? [`${perFileSql(parts.map(({ index }) => index))} AS ${fileIndex}`] : []),
  ];
  return `SELECT ${selected.join(', ')} FROM ${source} WHERE ${conditions.join(' AND ') || 'true'}`;
}

function hintedColumnsSql({ hints = [], fileIndex }: ReadRequest): string {
  const columns = hints.map(
    ({ name, type }) => `NULL::${sqlType(type)} AS ${quoteIdentifier(name)}`,
  );
  return `SELECT ${[...columns, ...(fileIndex ? [`0 AS ${fileIndex}`] : [])].join(', ')} WHERE false`;
}

/** The engine counts the lines to skip in its own way if they hold quotes or odd line ends. */
function needsCleaning({ head, layout }: CsvFile): boolean {
  const above = linesAbove({ head, layout });
  const ends = new Set(above.map((line) => /\r?\n?$/.exec(line)?.[0]));
  const odd = above.some((line) => layout.quote && line.split(layout.quote).length % 2 === 0);
  return (
    layout.spaced ||
    odd ||
    ends.size > 1 ||
    ends.has('\r') ||
    layout.titles.length > 0 ||
    head.endsWith('\x1a') ||
    head.includes('\uFFFD')
  );
}

/** `placeOf` words a place for a format that only passes through CSV. Rows count from 1. */
export async function readCsv(
  request: ReadRequest,
  placeOf?: (file: number, row: number, column: number) => string,
): Promise<FileRows> {
  const { engine, files, options, fileIndex, note } = request;
  const columns: TextColumn[] = [];
  const originals: Part[] = [];
  for (const [index, source] of files.entries()) {
    const text = await openText(source, engine.scratchPath('text'), options.encoding);
    if ((files.length > 1 || request.mayBeEmpty) && text.head.trim() === '') continue;
    const file = { ...text, layout: await reading(text, () => layoutOf(text, options)) };
    await refuseOddRows(file, options);
    originals.push({ ...file, index, columns: nameColumns(file, columns, request) });
    for (const title of file.layout.titles)
      note(`Passed over a line above the header of ${file.name}: ${title}`);
  }
  if (originals.length === 0 && request.mayBeEmpty) return { sql: hintedColumnsSql(request) };
  if (originals.length === 0)
    throw new FirnError('INVALID_INPUT', `${files[0]?.name} is empty, and so are the others`);

  const clean = async (part: Part): Promise<Part> => {
    if (!originals.includes(part)) return part;
    const path = engine.scratchPath('clean');
    await reading(part, () => writeClean(part, path, request));
    return { ...part, path, layout: { ...part.layout, ...CLEAN } };
  };
  const locate = async (name: string, value: string) => {
    for (const part of originals.filter((each) => each.columns.includes(name))) {
      const column = part.columns.indexOf(name);
      const whole = value.length < SHOWN_CHARACTERS;
      const found = await findValue(part, column, value, { whole }).catch(() => undefined);
      if (!found) continue;
      const place = placeOf?.(part.index, part.layout.firstLine + found.index, column);
      return `${part.name}, ${place ?? `line ${found.line}, column ${column + 1}`}`;
    }
    return undefined;
  };
  const fileColumns = new Map(
    originals.map((part) => [part.index, part.columns.map((name) => ({ name }))]),
  );
  const read = async (parts: readonly Part[]): Promise<FileRows> => {
    const alike = groupBy(parts, (part) =>
      JSON.stringify([{ ...part.layout, titles: [], firstRows: [] }, part.columns]),
    );
    const sqlOf = (readings?: ReadonlyMap<string, Reading>) =>
      [...alike.values()]
        .map((same) => partsSql(same, request, readings))
        .join('\nUNION ALL BY NAME ');
    const parsed: TextRows['parsed'] = async (readings) => {
      const formsOf = (part: Part) => part.columns.map((name) => readings.get(name)?.plainForm);
      return (await hasPlainLines(engine, parts, formsOf)) ? sqlOf(readings) : undefined;
    };
    const also = fileIndex ? [fileIndex] : [];
    const rows = await typeColumns(
      { sql: sqlOf(), parsed, columns, also, locate, delimiter: originals[0]?.layout.delimiter },
      request,
    );
    return { ...rows, fileColumns };
  };

  const parts: Part[] = [];
  for (const part of originals)
    parts.push(options.skipLast || needsCleaning(part) ? await clean(part) : part);
  try {
    return await read(parts);
  } catch (error) {
    if (!hasCode(error, 'QUERY_FAILED', 'STORAGE_FAILED')) throw error;
    for (const [index, part] of parts.entries()) parts[index] = await clean(part);
    return read(parts);
  }
}
