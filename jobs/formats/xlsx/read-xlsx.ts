import { readFile, writeFile } from 'node:fs/promises';
import type { CellObject, WorkBook } from '@e965/xlsx';
import { csvField } from '../../../catalog/sql/result-text.js';
import { FirnError } from '../../../config/errors.js';
import { readCsv } from '../csv/read-csv.js';
import type { FileRows, ReadRequest } from '../reader.js';
import { reading, type SourceFile } from '../source-file.js';
import { type FormatOptions, optionText } from '../source-options.js';

/** A sheet is turned into CSV, so that titles, headers and texts are read by the same rules. */

type Library = typeof import('@e965/xlsx');
type Cells = (CellObject | undefined)[][];

export const DAY_MS = 86_400_000;
/** Excel counts from here, and takes 1900 for a leap year. Workbooks from old Macs count from 1904. */
export const DAY_ZERO_MS = Date.UTC(1899, 11, 30);
const [LEAP_DAY_1900, DAYS_TO_1904] = [60, 1462];

function timeText(serial: number, format: string, from1904: boolean): string {
  const days = from1904 ? serial + DAYS_TO_1904 : serial + Number(serial < LEAP_DAY_1900);
  const [date = '', clock = ''] = new Date(DAY_ZERO_MS + Math.round(days * DAY_MS))
    .toISOString()
    .replace(/(\.000)?Z$/, '')
    .split('T');
  const shown = format.replace(/"[^"]*"|\[[^\]]*\]|\\./g, '');
  if (serial < 1 && !/[dy]/i.test(shown)) return clock;
  return clock === '00:00:00' && !/h/i.test(shown) ? date : `${date} ${clock}`;
}

function cellText(
  cell: CellObject,
  xlsx: Library,
  book: WorkBook,
  { decimalMark = '.' }: FormatOptions,
) {
  const { t: kind, v: value, w: shown } = cell;
  const format = String(cell.z ?? '');
  if (kind === 'e') return shown ?? '#ERROR!';
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== 'number') return String(value ?? '');
  // Zeros that a format adds belong to a code, and hours past 24 to a duration.
  if (
    /^0{2,}(\\?-0+)*$|\[h/i.test(format) &&
    shown &&
    (Number.isInteger(value) || format.includes('['))
  )
    return shown;
  const isDate = (xlsx.SSF as { is_date(format: string): boolean }).is_date(format);
  if (isDate) return timeText(value, format, book.Workbook?.WBProps?.date1904 === true);
  return String(value).replace('.', decimalMark);
}

const isUsed = (cell?: CellObject) =>
  cell !== undefined && (cell.f !== undefined || (cell.v ?? '') !== '');

function chooseSheet(book: WorkBook, { name }: SourceFile, { options, note }: ReadRequest): Cells {
  const cellsOf = (sheet: string) => (book.Sheets[sheet]?.['!data'] ?? []) as Cells;
  const rowsWith = (cells: number) => (sheet: string) =>
    cellsOf(sheet).filter((row) => row.filter(isUsed).length >= cells).length;
  const used = book.SheetNames.filter(rowsWith(1));
  const visible = used.filter(
    (sheet) => !book.Workbook?.Sheets?.[book.SheetNames.indexOf(sheet)]?.Hidden,
  );
  const tables = visible.filter((sheet) => rowsWith(2)(sheet) > 1);
  const [chosen, ...others] = options.sheet
    ? book.SheetNames.filter((sheet) => sheet.toLowerCase() === options.sheet?.toLowerCase())
    : tables.length > 0
      ? tables
      : visible;
  if (used.length === 0) return [];
  if (chosen === undefined || others.length > 0) {
    const remedy = `pass ${optionText('sheet', chosen ?? used[0] ?? '')} for the one to read`;
    throw new FirnError('INVALID_INPUT', `${name} has the sheets ${used.join(', ')}; ${remedy}`);
  }
  if (used.length > 1 && !options.sheet) note(`Read only the sheet ${chosen} of ${name}`);
  return cellsOf(chosen);
}

async function sheetAsCsv(xlsx: Library, file: SourceFile, request: ReadRequest) {
  const bytes = await readFile(file.path);
  // The library would go on to try every other format that it knows.
  if (bytes.toString('latin1', 0, 2) !== 'PK')
    throw new Error('it is not an xlsx workbook, or it has a password');
  const book = xlsx.read(bytes, { dense: true, cellNF: true, sheetStubs: true, cellHTML: false });
  const rows = Array.from(chooseSheet(book, file, request), (row) => row ?? []);
  const used = rows.filter((row) => row.some(isUsed));
  const left = used.reduce((least, row) => Math.min(least, row.findIndex(isUsed)), Infinity);
  const right = used.reduce((most, row) => Math.max(most, row.findLastIndex(isUsed)), -1);
  const lines = rows.map((row, r) =>
    Array.from({ length: Math.max(0, right - left + 1) }, (_, index) => {
      const cell = row[left + index];
      if (cell?.f !== undefined && (cell.t === 'z' || cell.v === undefined)) {
        const place = xlsx.utils.encode_cell({ r, c: left + index });
        throw new Error(
          `the formula in ${place} has no result; open the workbook and save it again`,
        );
      }
      const text = cell && isUsed(cell) ? cellText(cell, xlsx, book, request.options) : '';
      return text && csvField(text);
    }).join(),
  );
  const path = request.engine.scratchPath('sheet');
  await writeFile(path, `${lines.join('\n')}\n`);
  return { ...file, path, left };
}

export async function readXlsx(request: ReadRequest): Promise<FileRows> {
  const xlsx = await import('@e965/xlsx');
  const files: (SourceFile & { left: number })[] = [];
  for (const file of request.files)
    files.push(await reading(file, () => sheetAsCsv(xlsx, file, request)));
  return readCsv(
    { ...request, files, options: { ...request.options, delimiter: ',' } },
    {
      placeOf(file, row, column) {
        const c = column + (files[file]?.left ?? 0);
        return `cell ${xlsx.utils.encode_cell({ r: row - 1, c })}`;
      },
    },
  );
}
