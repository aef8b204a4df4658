import { createReadStream, createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { csvField } from '../../../catalog/sql/result-text.js';
import { FirnError } from '../../../config/errors.js';
import { compressionOf } from '../compression.js';
import { readCsv } from '../csv/read-csv.js';
import type { FileRows, ReadRequest } from '../reader.js';
import { reading, type SourceFile } from '../source-file.js';
import { optionText } from '../source-options.js';
import { openZip } from '../zip.js';
import { cellName, cellTexts, type Formatter, isCode } from './cell-text.js';
import type { Cell, Sheet } from './workbook.js';

/** A sheet is turned into CSV, so that titles, headers and texts are read by the same rules. */

interface SheetFile extends SourceFile {
  /** The first column that holds something. */
  readonly left: number;
  /** By column: the last row with a text that only looks like a number. */
  readonly lastCodes: ReadonlyMap<number, number>;
}

const WRITE_CHARACTERS = 64 * 1024;

async function contentOf(sheet: Sheet): Promise<'nothing' | 'notes' | 'table'> {
  let rows = 0;
  let wideRows = 0;
  for await (const { cells } of sheet.rows()) {
    rows++;
    if (cells.length > 1 && ++wideRows > 1) return 'table';
  }
  return rows > 0 ? 'notes' : 'nothing';
}

async function chooseSheet(
  sheets: readonly Sheet[],
  { name }: SourceFile,
  { options, note }: ReadRequest,
) {
  const asked = sheets.find((sheet) => sheet.name.toLowerCase() === options.sheet?.toLowerCase());
  if (asked) return asked;
  const contents = new Map<Sheet, string>();
  for (const sheet of sheets) contents.set(sheet, await contentOf(sheet));
  const used = sheets.filter((sheet) => contents.get(sheet) !== 'nothing');
  if (used.length === 0) return undefined;
  const visible = used.filter(({ isHidden }) => !isHidden);
  const tables = visible.filter((sheet) => contents.get(sheet) === 'table');
  const [chosen, ...others] = tables.length > 0 ? tables : visible;
  if (!chosen || others.length > 0 || options.sheet) {
    const names = used.map((sheet) => sheet.name);
    const remedy = `pass ${optionText('sheet', chosen?.name ?? names[0])} for the one to read`;
    throw new FirnError('INVALID_INPUT', `${name} has the sheets ${names.join(', ')}; ${remedy}`);
  }
  if (used.length > 1) note(`Read only the sheet ${chosen.name} of ${name}`);
  return chosen;
}

async function writeTexts(texts: AsyncIterable<string>, path: string, signal: AbortSignal) {
  async function* gathered() {
    let held = '';
    for await (const text of texts) {
      if ((held += text).length < WRITE_CHARACTERS) continue;
      yield held;
      held = '';
    }
    yield held;
  }
  await pipeline(gathered, createWriteStream(path), { signal });
}

/** Only the last row tells how wide the sheet is, so the rows wait in a file of their own. */
async function writeCsv(
  sheet: Sheet | undefined,
  textOf: (cell: Cell) => string,
  { engine }: ReadRequest,
) {
  const [held, path] = [engine.scratchPath('rows'), engine.scratchPath('sheet')];
  const found = { left: Infinity, right: -1, lastCodes: new Map<number, number>() };
  async function* ragged() {
    for await (const { row, cells } of sheet?.rows() ?? []) {
      const fields: string[] = [];
      for (const cell of cells) {
        if (cell.type === 'formula')
          throw new Error(
            `the formula in ${cellName(row, cell.column)} has no result; open the workbook and save it again`,
          );
        if (isCode(cell)) found.lastCodes.set(cell.column, row);
        fields[cell.column] = csvField(textOf(cell));
        found.left = Math.min(found.left, cell.column);
      }
      found.right = Math.max(found.right, fields.length);
      yield `${JSON.stringify([row, fields.length, fields.join()])}\n`;
    }
  }
  async function* even() {
    let next = 0;
    for await (const line of createInterface({ input: createReadStream(held) })) {
      const [row, width, text] = JSON.parse(line) as [number, number, string];
      const blank = `${','.repeat(found.right - found.left - 1)}\n`;
      yield `${blank.repeat(Math.max(0, row - next))}${text.slice(found.left)}${','.repeat(found.right - width)}\n`;
      next = row + 1;
    }
  }
  await writeTexts(ragged(), held, engine.signal);
  await writeTexts(even(), path, engine.signal);
  await rm(held);
  return { ...found, path };
}

async function sheetAsCsv(file: SourceFile, request: ReadRequest): Promise<SheetFile> {
  if ((await compressionOf(file.path)) !== 'zip')
    throw new Error('it is not an xlsx workbook, or it has a password');
  const [xlsx, { readWorkbook }] = await Promise.all([
    import('@e965/xlsx'),
    import('./workbook.js'),
  ]);
  const zip = await openZip(file.path);
  try {
    const { sheets, isFrom1904 } = await readWorkbook(zip);
    const textOf = cellTexts(xlsx.SSF as Formatter, isFrom1904, request.options.decimalMark);
    return {
      ...file,
      ...(await writeCsv(await chooseSheet(sheets, file, request), textOf, request)),
    };
  } finally {
    zip.close();
  }
}

export async function readXlsx(request: ReadRequest): Promise<FileRows> {
  const files: SheetFile[] = [];
  for (const file of request.files)
    files.push(await reading(file, () => sheetAsCsv(file, request)));
  const options = {
    ...request.options,
    delimiter: ',',
    quote: '"',
    escape: '"',
    encoding: 'utf-8',
  };
  const inSheet = (file: number, column: number) => column + (files[file]?.left ?? 0);
  return readCsv(
    { ...request, files, options },
    {
      placeOf: (file, row, column) => `cell ${cellName(row - 1, inSheet(file, column))}`,
      // Whoever names a decimal mark has numbers in text cells.
      keepsText: (file, row, column) =>
        !options.decimalMark &&
        (files[file]?.lastCodes.get(inSheet(file, column)) ?? -1) >= row - 1,
    },
  );
}
