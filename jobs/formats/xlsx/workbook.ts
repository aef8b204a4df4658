import { posix } from 'node:path';
import type { Zip } from '../zip.js';
import { localName, parseXml, readXml, Runs, unescapeText } from './xml.js';

/** Reads a workbook's sheets row by row. Only its shared strings are held in memory. */

export interface Cell {
  /** From 0. */
  readonly column: number;
  /** A cell of the type `formula` is one without a stored result. */
  readonly type: 'number' | 'text' | 'boolean' | 'error' | 'date' | 'formula';
  readonly value: string;
  /** A format's code, or the number of one that is built in. */
  readonly format: string | number;
}

export interface SheetRow {
  /** From 0. */
  readonly row: number;
  /** Those that hold something. */
  readonly cells: readonly Cell[];
}

export interface Sheet {
  readonly name: string;
  readonly isHidden: boolean;
  rows(): AsyncGenerator<SheetRow>;
}

interface Shared {
  readonly strings: readonly string[];
  readonly formats: readonly Cell['format'][];
}

const TYPES: Record<string, Cell['type'] | undefined> = {
  n: 'number',
  b: 'boolean',
  e: 'error',
  d: 'date',
};

/** The parts that a part refers to. */
async function relationsOf(zip: Zip, part: string) {
  const folder = posix.dirname(part);
  const names = new Map(zip.names.map((name) => [name.toLowerCase(), name]));
  const nameOf = (target: string) =>
    names.get(posix.resolve('/', folder, target).slice(1).toLowerCase());
  const relations: { id?: string; type: string; name?: string }[] = [];
  const own = nameOf(`_rels/${posix.basename(part)}.rels`);
  if (own)
    await readXml(zip.bytesOf(own), {
      open(_, { Id: id, Type: type, Target: target }) {
        if (type && target)
          relations.push({ id, type: posix.basename(type), name: nameOf(target) });
      },
    });
  return relations;
}

async function stringsOf(zip: Zip, part?: string): Promise<string[]> {
  const strings: string[] = [];
  const runs = new Runs();
  if (part)
    await readXml(zip.bytesOf(part), {
      open: (name) => runs.open(name),
      // A copy, since a piece of a text keeps all of that alive.
      close: (name, text) =>
        name === 'si' ? strings.push(Buffer.from(runs.take()).toString()) : runs.close(name, text),
    });
  return strings;
}

async function formatsOf(zip: Zip, part?: string): Promise<Cell['format'][]> {
  const codes = new Map<number, string | undefined>();
  const ids: number[] = [];
  let list = '';
  if (part)
    await readXml(zip.bytesOf(part), {
      open(name, { numFmtId, formatCode }) {
        if (/^(numFmts|cellXfs|cellStyleXfs|dxfs)$/.test(name)) list = name;
        if (name === 'numFmt' && list === 'numFmts') codes.set(Number(numFmtId), formatCode);
        if (name === 'xf' && list === 'cellXfs') ids.push(Number(numFmtId ?? 0));
      },
    });
  return ids.map((id) => codes.get(id) ?? id);
}

/** `B7` is in the column 1. */
function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) >= 65; at++)
    column = 26 * column + (reference.charCodeAt(at) & 31);
  return column - 1;
}

async function* rowsOf(bytes: AsyncIterable<Buffer>, { strings, formats }: Shared) {
  const ready: SheetRow[] = [];
  const runs = new Runs();
  let row = { row: -1, cells: [] as Cell[] };
  let cell = {
    column: -1,
    kind: 'n',
    style: 0,
    value: undefined as string | undefined,
    hasFormula: false,
  };
  const closeCell = () => {
    const { column, kind, style, value, hasFormula } = cell;
    const format = formats[style] ?? 0;
    const shared = kind === 's' && value ? strings[Number(value)] : '';
    if (shared === undefined) throw new Error('a cell names a string that the workbook lacks');
    const text = runs.take() || (kind === 's' ? shared : unescapeText(value ?? ''));
    if (text) row.cells.push({ column, type: TYPES[kind] ?? 'text', value: text, format });
    else if (hasFormula && (kind !== 'str' || value === undefined))
      row.cells.push({ column, type: 'formula', value: '', format });
  };
  const pieces = parseXml(bytes, {
    open(name, { r, t: kind = 'n', s }) {
      if (name === 'c') {
        const column = r ? columnOf(r) : cell.column + 1;
        cell = { column, kind, style: Number(s ?? 0), value: undefined, hasFormula: false };
      } else if (name === 'row') {
        row = { row: r ? Number(r) - 1 : row.row + 1, cells: [] };
        cell.column = -1;
      } else runs.open(name);
    },
    close(name, text) {
      if (name === 'v') cell.value = text;
      else if (name === 'c') closeCell();
      else if (name === 'f') cell.hasFormula = true;
      else if (name !== 'row') runs.close(name, text);
      else if (row.cells.length > 0) ready.push(row);
    },
  });
  try {
    while (!(await pieces.next()).done) yield* ready.splice(0);
  } finally {
    await pieces.return();
  }
}

export async function readWorkbook(zip: Zip) {
  const part = (await relationsOf(zip, '')).find(({ type }) => type === 'officeDocument')?.name;
  if (!part?.endsWith('.xml')) throw new Error('it is not an xlsx workbook');
  const relations = await relationsOf(zip, part);
  const partOf = (wanted: string) => relations.find(({ type }) => type === wanted)?.name;
  const shared = {
    strings: await stringsOf(zip, partOf('sharedStrings')),
    formats: await formatsOf(zip, partOf('styles')),
  };
  const book = { sheets: [] as Sheet[], isFrom1904: false };
  await readXml(zip.bytesOf(part), {
    open(element, attributes) {
      const { name = '', state = 'visible', date1904 } = attributes;
      if (element === 'workbookPr') book.isFrom1904 ||= date1904 === '1' || date1904 === 'true';
      if (element !== 'sheet') return;
      const id = Object.entries(attributes).find(([key]) => localName(key) === 'id')?.[1];
      const own = relations.find((relation) => relation.id === id)?.name ?? `the sheet ${name}`;
      const rows = () => rowsOf(zip.bytesOf(own), shared);
      book.sheets.push({ name: unescapeText(name), isHidden: state !== 'visible', rows });
    },
  });
  return book;
}
