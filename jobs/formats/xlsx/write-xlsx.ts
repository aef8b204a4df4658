import { createWriteStream } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { textSql } from '../../../catalog/sql/result-text.js';
import { FirnError } from '../../../config/errors.js';
import { cellName, DAY_MS, DAY_ZERO_MS } from './cell-text.js';
import { escapeText } from './xml.js';

const [MAX_SHEET_ROWS, MAX_CELL_CHARACTERS] = [1_048_575, 32_767];

const SHEET_TIME = /^\d{4}-[\d:T-]+(\.\d{1,3})?$/;
/** Before it, spreadsheets disagree on which day a number means. */
const FIRST_TRUE_DAY = '1900-03-01';

const SCHEMAS = 'http://schemas.openxmlformats.org';
const MAIN = `xmlns="${SCHEMAS}/spreadsheetml/2006/main"`;
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;
const DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
const SHEET = 'xl/worksheets/sheet1.xml';

const relations = (...all: (readonly [type: string, target: string])[]) =>
  `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${all
    .map(
      ([type, target], index) =>
        `<Relationship Id="rId${index + 1}" Type="${RELATIONS}/${type}" Target="${target}"/>`,
    )
    .join('')}</Relationships>`;

const override = (part: string, type: string) =>
  `<Override PartName="/${part}" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml"/>`;

/** All but the sheet. Style 1 is a date's, and 2 a timestamp's. */
const PARTS = {
  '[Content_Types].xml': `<Types xmlns="${SCHEMAS}/package/2006/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
${override('xl/workbook.xml', 'sheet.main')}${override(SHEET, 'worksheet')}${override('xl/styles.xml', 'styles')}</Types>`,
  '_rels/.rels': relations(['officeDocument', 'xl/workbook.xml']),
  'xl/_rels/workbook.xml.rels': relations(
    ['worksheet', 'worksheets/sheet1.xml'],
    ['styles', 'styles.xml'],
  ),
  'xl/workbook.xml': `<workbook ${MAIN} xmlns:r="${RELATIONS}">
<sheets><sheet name="Sheet1" sheetId="1" r:id="rId1"/></sheets></workbook>`,
  'xl/styles.xml': `<styleSheet ${MAIN}>
<numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy-mm-dd"/><numFmt numFmtId="165" formatCode="yyyy-mm-dd hh:mm:ss"/></numFmts>
<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="3">${[0, 164, 165].map((id) => `<xf numFmtId="${id}" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>`).join('')}</cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`,
};

/** What a spreadsheet's doubles would round stays text. */
function cellXml(place: string, text: string, type?: DuckDBType): string {
  const name = type ? DuckDBTypeId[type.typeId] : 'VARCHAR';
  const cell = (attributes: string, value: number) =>
    `<c r="${place}"${attributes}><v>${value}</v></c>`;
  if (name === 'BOOLEAN') return cell(' t="b"', Number(text === 'true'));
  const exact = /FLOAT|DOUBLE/.test(name) || text.replace(/\D/g, '').length <= 15;
  if (/INT|DECIMAL|FLOAT|DOUBLE/.test(name) && exact && Number.isFinite(Number(text)))
    return cell('', Number(text));
  if (/^(DATE|TIMESTAMP)$/.test(name) && SHEET_TIME.test(text) && text >= FIRST_TRUE_DAY) {
    const isDate = name === 'DATE';
    return cell(
      ` s="${isDate ? 1 : 2}"`,
      (Date.parse(isDate ? text : `${text}Z`) - DAY_ZERO_MS) / DAY_MS,
    );
  }
  if (text.length > MAX_CELL_CHARACTERS)
    throw new FirnError(
      'LIMIT_EXCEEDED',
      `A cell of a sheet holds at most ${MAX_CELL_CHARACTERS} characters`,
    );
  return `<c r="${place}" t="inlineStr"><is><t xml:space="preserve">${escapeText(text)}</t></is></c>`;
}

function rowXml(
  row: number,
  values: readonly unknown[],
  types: readonly DuckDBType[] = [],
): string {
  if (row > MAX_SHEET_ROWS)
    throw new FirnError(
      'LIMIT_EXCEEDED',
      `A sheet holds at most ${MAX_SHEET_ROWS} rows; partition them`,
    );
  const cells = values.map((value, column) =>
    typeof value === 'string' ? cellXml(cellName(row, column), value, types[column]) : '',
  );
  return `<row r="${row + 1}">${cells.join('')}</row>`;
}

export async function writeXlsx(engine: Engine, sql: string, path: string): Promise<number> {
  const { default: yazl } = await import('yazl');
  const columns = await engine.describe(sql);
  const types = columns.map(({ type }) => type);
  const texts = columns.map(({ name, type }) => textSql(quoteIdentifier(name), type));
  const { chunks } = await engine.stream(`SELECT ${texts.join(', ')} FROM (${sql})`);
  let count = 0;
  async function* sheet() {
    yield `${DECLARATION}<worksheet ${MAIN}><sheetData>${rowXml(
      0,
      columns.map(({ name }) => name),
    )}`;
    for await (const chunk of chunks)
      yield chunk
        .getRows()
        .map((row) => rowXml(++count, row, types))
        .join('');
    yield '</sheetData></worksheet>';
  }
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as Readable;
  for (const [name, xml] of Object.entries(PARTS))
    zip.addBuffer(Buffer.from(DECLARATION + xml), name);
  const rows = Readable.from(sheet(), { objectMode: false });
  zip.addReadStream(
    rows.on('error', (error) => output.destroy(error)),
    SHEET,
  );
  zip.end();
  await pipeline(output, createWriteStream(path));
  return count;
}
