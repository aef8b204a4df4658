import type { Cell } from './workbook.js';

/** A cell's value as the text that CSV would have for it. */

/** What is used of SheetJS's formatter. */
export interface Formatter {
  format(code: string, value: number): string;
  is_date(code: string): boolean;
  get_table(): Record<number, string | undefined>;
}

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

/** East Asian editions have dates and times built in that others lack. */
function builtIn(id: number, table: Record<number, string | undefined>): string {
  if (id === 32 || id === 33) return 'h:mm:ss';
  return (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? 'yyyy-mm-dd' : (table[id] ?? 'General');
}

export function cellTexts(formatter: Formatter, isFrom1904: boolean, decimalMark = '.') {
  const table = formatter.get_table();
  const printers = new Map<Cell['format'], (value: number) => string>();
  const printerFor = (format: Cell['format']) => {
    const code = typeof format === 'string' ? format : builtIn(format, table);
    const plain = (value: number) => String(value).replace('.', decimalMark);
    // Zeros that a format adds belong to a code, and hours past 24 to a duration.
    if (/\[h/i.test(code)) return (value: number) => formatter.format(code, value) || plain(value);
    if (/^0{2,}(\\?-0+)*$/.test(code))
      return (value: number) =>
        Number.isInteger(value) ? formatter.format(code, value) : plain(value);
    return formatter.is_date(code) ? (value: number) => timeText(value, code, isFrom1904) : plain;
  };
  return ({ type, value, format }: Cell): string => {
    if (type === 'boolean') return String(value === '1' || value === 'true');
    if (type === 'date') return value.replace(/(T00:00:00(\.0*)?)?Z?$/, '');
    if (type !== 'number' || !Number.isFinite(Number(value))) return value;
    const print = printers.get(format) ?? printerFor(format);
    printers.set(format, print);
    return print(Number(value));
  };
}

/** A workbook says which cells are text. One that looks like a number is none unless it would print back. */
export const isCode = ({ type, value }: Cell) =>
  type === 'text' &&
  /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(value) &&
  !/^-?[1-9]\d*$/.test(value.trim()) &&
  String(Number(value)) !== value.trim();

const columnName = (column: number): string =>
  (column < 26 ? '' : columnName(Math.floor(column / 26) - 1)) +
  String.fromCharCode(65 + (column % 26));

/** Both count from 0. */
export const cellName = (row: number, column: number) => `${columnName(column)}${row + 1}`;
