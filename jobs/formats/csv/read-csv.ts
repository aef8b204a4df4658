import { sqlType } from '../../../catalog/engine/engine-types.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { groupBy } from '../../../config/collections.js';
import { hasCode } from '../../../config/errors.js';
import { type FileRows, NoRecords, type ReadRequest, type Unreadable } from '../reader.js';
import { reading } from '../source-file.js';
import type { TextColumn, TextRows } from '../typing/column-values.js';
import type { Reading } from '../typing/readings.js';
import { typeColumns } from '../typing/type-columns.js';
import { linesAbove } from './layout.js';
import { endingOf } from './odd-rows.js';
import { type OpenCsv, openCsv, refuseStrangeHeaders } from './open-csv.js';
import { nameColumns, type Part, partsSql } from './parts.js';
import { hasPlainLines } from './plain-lines.js';
import { type CsvFile, findValue, writeClean } from './records.js';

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
    head.endsWith('\x1a')
  );
}

/** What a format that only passes through CSV knows beyond its text. */
export interface CsvOrigin {
  /** Words a place. Rows count from 1. */
  readonly placeOf?: (file: number, row: number, column: number) => string;
  /** Whether a column, from a row down, has a text that no other type may stand for. */
  readonly keepsText?: (file: number, row: number, column: number) => boolean;
}

async function openAll(request: ReadRequest, { keepsText }: CsvOrigin, isSuspect: boolean) {
  const opened: (OpenCsv & { index: number })[] = [];
  for (const [index, source] of request.files.entries()) {
    const file = await openCsv(source, request, isSuspect);
    if (file) opened.push({ ...file, index });
  }
  if (!request.mayLackHeader) refuseStrangeHeaders(opened);
  const named: TextColumn[] = [];
  const parts = opened.map((file) => ({ ...file, columns: nameColumns(file, named, request) }));
  const isText = (name: string) =>
    parts.some(
      ({ index, layout, columns }) =>
        columns.includes(name) && keepsText?.(index, layout.firstLine, columns.indexOf(name)),
    );
  const columns = keepsText ? named.map((each) => ({ ...each, isText: isText(each.name) })) : named;
  return { parts, columns };
}

function locator(parts: readonly Part[], { placeOf }: CsvOrigin): FileRows['locate'] {
  return async (name, value, file) => {
    for (const part of parts.filter((each) => (file ?? each.index) === each.index)) {
      const column = part.columns.indexOf(name);
      if (column < 0) continue;
      const whole = value.length < SHOWN_CHARACTERS;
      const found = await findValue(part, column, value, { whole }).catch(() => undefined);
      if (!found) continue;
      const place = placeOf?.(part.index, part.layout.firstLine + found.index, column);
      return `${part.name}, ${place ?? `line ${found.line}, column ${column + 1}`}`;
    }
    return undefined;
  };
}

/** With `isSuspect`, every file goes the slow way, which mends what it can and names each fault. */
async function read(given: ReadRequest, origin: CsvOrigin, isSuspect: boolean): Promise<FileRows> {
  const { engine, files, options, note } = given;
  const { parts: originals, columns } = await openAll(given, origin, isSuspect);
  const [first] = originals;
  if (!first && given.mayBeEmpty) return { sql: hintedColumnsSql(given) };
  if (!first) throw new NoRecords(`${files[0]?.name} is empty, and so are the others`);

  const rejected: Unreadable[] = [];
  const file = given.fileIndex ?? (files.length > 1 ? engine.uniqueName('file') : undefined);
  const reject = given.reject && ((record: Unreadable) => void rejected.push(record));
  const request = { ...given, fileIndex: file, reject };
  const parts: Part[] = [];
  for (const part of originals) {
    const path = engine.scratchPath('clean');
    const isClean = !isSuspect && !options.skipLast && !needsCleaning(part);
    const lastLines = options.skipLast ? (await endingOf(part)).lines : 0;
    if (!isClean) await reading(part, () => writeClean(part, path, request, lastLines));
    parts.push(isClean ? part : { ...part, path, layout: { ...part.layout, ...CLEAN } });
  }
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
  const dialects = new Map(originals.map(({ index, layout }) => [index, layout.delimiter]));
  const also = given.fileIndex ? [given.fileIndex] : [];
  const locate = locator(originals, origin);
  const rows = await typeColumns(
    { sql: sqlOf(), parsed, columns, also, file, dialects, locate },
    request,
  );

  for (const text of originals.flatMap(({ notes }) => notes)) note(text);
  for (const record of rejected) given.reject?.(record);
  const fileColumns = new Map(
    originals.map((part) => [part.index, part.columns.map((name) => ({ name }))]),
  );
  return { ...rows, fileColumns, firstLine: first.firstLine, dialect: first.layout.delimiter };
}

export function readCsv(request: ReadRequest, origin: CsvOrigin = {}): Promise<FileRows> {
  return read(request, origin, false).catch((error: unknown) => {
    if (!hasCode(error, 'QUERY_FAILED', 'STORAGE_FAILED')) throw error;
    return read(request, origin, true);
  });
}
