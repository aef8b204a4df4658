import { writeFile } from 'node:fs/promises';
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import type { CellObject } from '@e965/xlsx';
import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { textSql } from '../../../catalog/sql/result-text.js';
import { FirnError } from '../../../config/errors.js';
import { DAY_MS, DAY_ZERO_MS } from './read-xlsx.js';

const [MAX_SHEET_ROWS, MAX_CELL_CHARACTERS] = [1_048_575, 32_767];

const SHEET_TIME = /^\d{4}-[\d:T-]+(\.\d{1,3})?$/;
/** Before it, spreadsheets disagree on which day a number means. */
const FIRST_TRUE_DAY = '1900-03-01';

/** What a spreadsheet's doubles would round stays text. */
function cellOf(text: string, { typeId }: DuckDBType): CellObject {
  const name = DuckDBTypeId[typeId];
  if (typeId === DuckDBTypeId.BOOLEAN) return { t: 'b', v: text === 'true' };
  const exact = /FLOAT|DOUBLE/.test(name) || text.replace(/\D/g, '').length <= 15;
  if (/INT|DECIMAL|FLOAT|DOUBLE/.test(name) && exact && Number.isFinite(Number(text)))
    return { t: 'n', v: Number(text) };
  if (/^(DATE|TIMESTAMP)$/.test(name) && SHEET_TIME.test(text) && text >= FIRST_TRUE_DAY) {
    const isDate = typeId === DuckDBTypeId.DATE;
    const v = (Date.parse(isDate ? text : `${text}Z`) - DAY_ZERO_MS) / DAY_MS;
    return { t: 'n', v, z: isDate ? 'yyyy-mm-dd' : 'yyyy-mm-dd hh:mm:ss' };
  }
  if (text.length <= MAX_CELL_CHARACTERS) return { t: 's', v: text };
  throw new FirnError(
    'LIMIT_EXCEEDED',
    `A cell of a sheet holds at most ${MAX_CELL_CHARACTERS} characters`,
  );
}

export async function writeXlsx(engine: Engine, sql: string, path: string): Promise<number> {
  const xlsx = await import('@e965/xlsx');
  const columns = await engine.describe(sql);
  const texts = columns.map(({ name, type }) => textSql(quoteIdentifier(name), type));
  const rows = await engine.rows(
    `SELECT ${texts.join(', ')} FROM (${sql}) LIMIT ${MAX_SHEET_ROWS + 1}`,
  );
  if (rows.length > MAX_SHEET_ROWS)
    throw new FirnError(
      'LIMIT_EXCEEDED',
      `A sheet holds at most ${MAX_SHEET_ROWS} rows; partition them`,
    );
  const cells = rows.map((row) =>
    columns.map(({ type }, index) =>
      typeof row[index] === 'string' ? cellOf(row[index], type) : null,
    ),
  );
  const sheet = xlsx.utils.aoa_to_sheet([columns.map(({ name }) => name), ...cells], {
    dense: true,
  });
  const book = xlsx.utils.book_new();
  xlsx.utils.book_append_sheet(book, sheet, 'Sheet1');
  await writeFile(
    path,
    xlsx.write(book, { type: 'buffer', bookSST: true, compression: true }) as Buffer,
  );
  return rows.length;
}
