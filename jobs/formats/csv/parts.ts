import { raiseSql } from '../../../catalog/engine/engine-errors.js';
import { pathList, quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import { FirnError } from '../../../config/errors.js';
import { MAX_RECORD_BYTES } from '../long-lines.js';
import { matchName, perFileSql, type ReadRequest } from '../reader.js';
import type { TextColumn } from '../typing/column-values.js';
import type { Reading } from '../typing/readings.js';
import type { OpenCsv } from './open-csv.js';
import { type CsvFile, mayHoldRows } from './records.js';

/** The SQL that reads files of one layout, under the names that their columns have among all files. */

/** No row of data begins with so many of its columns' names, and each comparison takes memory. */
const MAX_COMPARED_NAMES = 50;

export interface Part extends CsvFile {
  readonly index: number;
  /** The names of its columns in the result. */
  readonly columns: readonly string[];
}

/** Adds the file's columns to `all`, unless one that is there or is declared has much the same name. */
export function nameColumns(
  { name: file, layout, firstLine }: OpenCsv,
  all: TextColumn[],
  { declared = [], positions }: ReadRequest,
) {
  const isData = firstLine === 'data';
  const given = isData && positions?.length === layout.names.length ? positions : layout.names;
  const own = given.map((name, index) => name || `column${index + 1}`);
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
      all.push({ name: result, unnamed: !layout.names[index] && !isData });
    taken.add(result);
    return result;
  });
}

/** The columns in `parsed` have their types, and then no line repeats the header. The rest are text. */
export function partsSql(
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
    max_line_size = ${MAX_RECORD_BYTES}, buffer_size = ${2 * MAX_RECORD_BYTES})`;

  const holdsSomething =
    cells.length === 1 ? 'c0 IS NOT NULL' : `trim(concat(${cells.join(', ')})) <> ''`;
  const typed = cells.find((_, index) => types[index] !== 'VARCHAR');
  const isFilled = typed ? `${typed} IS NOT NULL` : 'ascii(c0) > 32';
  // Files that were joined end to end repeat their header.
  const headers = layout.names
    .slice(0, MAX_COMPARED_NAMES)
    .flatMap((name, index) => (name ? `trim(c${index}, ' \uFEFF') = ${quoteString(name)}` : []));
  const [first = ''] = layout.names;
  const mayBeHeader = first ? `suffix(c0, ${quoteString(first)})` : 'c0 IS NULL';
  // The slow way through the file then tells whether the value holds rows.
  const suspects = cells.filter(
    (_, index) => types[index] === 'VARCHAR' && mayHoldRows(layout, options),
  );
  const hasLines = suspects.map(
    (cell) => `contains(${cell}, chr(10)) AND contains(${cell}, chr(9))`,
  );
  const stop = raiseSql('QUERY_FAILED', "'A quoted value may hold rows'");
  const conditions = [
    ...(hasLines.length > 0 && !parsed
      ? [`CASE WHEN ${hasLines.join(' OR ')} THEN ${stop} ELSE true END`]
      : []),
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
