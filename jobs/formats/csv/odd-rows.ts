import { open } from 'node:fs/promises';
import { parse } from 'csv-parse/sync';
import { FirnError } from '../../../config/errors.js';
import { type FormatOptions, optionText } from '../source-options.js';
import { NULL_WORDS } from '../typing/survey.js';
import { isBlank, isNumeric, parserOptions } from './layout.js';
import type { CsvFile } from './records.js';

/** Rows that reports have and tables do not. Only the user can say whether such a row is data. */

const TOTAL =
  /^(grand |sub-?)?(totals?|sum|summe|gesamt|totale|totaal)(\s+(\d{4}|Q[1-4]|FY ?\d+)){0,2}\s*:?$/i;
const AMOUNT = /^[(\-+]?(\p{Sc}|[A-Z]{3})? ?-?\d[\d.,:/ '-]*(\p{Sc}|%|[A-Z]{3})?\)?$/u;
/** Such as `Source: ledger`, below the totals. */
const MAX_FOOTNOTES = 3;
const TAIL_BYTES = 16 * 1024;

function refusal(
  name: string,
  what: string,
  fields: readonly string[],
  option: 'skipFirst' | 'skipLast',
) {
  const flag = optionText(option);
  const remedy = `pass ${flag} to leave it out, or ${flag.replace('--', '--no-').replace(option, `${option}: false`)} to keep it`;
  return new FirnError(
    'INVALID_INPUT',
    `${name}${what} (${fields.join().slice(0, 200)}); ${remedy}`,
  );
}

function isUnits([first = [], ...rest]: readonly (readonly string[])[]): boolean {
  const isText = (field = '') => !isBlank(field) && !NULL_WORDS.includes(field.trim());
  const numeric = first.flatMap((_, index) =>
    rest.every((fields) => isNumeric(fields[index] ?? '')) ? [index] : [],
  );
  const evident = numeric.length > 1 || first.some(isBlank);
  return (
    rest.length > 1 &&
    evident &&
    !first.some(isNumeric) &&
    numeric.some((index) => isText(first[index]))
  );
}

/** The last lines that hold something, from the end up. */
async function lastRecords({ path, layout }: CsvFile): Promise<string[][]> {
  const file = await open(path);
  try {
    const from = Math.max(0, (await file.stat()).size - TAIL_BYTES);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(TAIL_BYTES), 0, TAIL_BYTES, from);
    const options = { ...parserOptions(layout), skip_records_with_error: true };
    return buffer
      .toString('utf8', 0, bytesRead)
      .split(/[\r\n]/)
      .filter((text) => /[\p{L}\d]/u.test(text))
      .slice(-1 - MAX_FOOTNOTES)
      .reverse()
      .map((line) => parse(line, options)[0] ?? []);
  } finally {
    await file.close();
  }
}

export async function refuseOddRows(
  file: CsvFile,
  { header, skipFirst, skipLast }: FormatOptions,
): Promise<void> {
  const { firstRows, firstLine } = file.layout;
  if (skipFirst === undefined && header !== false && isUnits(firstRows))
    throw refusal(
      file.name,
      `, line ${firstLine} looks like units or a second header`,
      firstRows[0] ?? [],
      'skipFirst',
    );
  if (skipLast !== undefined || firstRows.length < 2) return;
  const { totals } = await endingOf(file);
  if (totals)
    throw refusal(file.name, ' ends in what looks like a row of totals', totals, 'skipLast');
}

/** A row of totals at the end of a file, and how many lines that hold something are that row or below it. */
export async function endingOf(file: CsvFile): Promise<{ totals?: string[]; lines: number }> {
  const filled = (fields: readonly string[]) => fields.filter((field) => !isBlank(field));
  const records = await lastRecords(file);
  const footnotes = records.findIndex((fields) => filled(fields).length > 1);
  const totals = records[footnotes] ?? [];
  const [label = '', ...amounts] = filled(totals);
  const rowsWithLabel = file.layout.firstRows.filter((fields) => fields.includes(label));
  const isUsual =
    rowsWithLabel.some((fields) => fields.join() !== totals.join()) || rowsWithLabel.length > 1;
  const isTotals = TOTAL.test(label.trim()) && amounts.every((each) => AMOUNT.test(each.trim()));
  return isTotals && !isUsual ? { totals, lines: footnotes + 1 } : { lines: 1 };
}
