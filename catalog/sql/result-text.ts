import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { mapListSql, memberSql } from '../engine/engine-values.js';
import type { EngineColumn } from '../engine/engine.js';
import { quoteString } from '../engine/sql-text.js';

/** SQL that prints rows, so that each crosses into JavaScript as one string. */

/** Values in the Iceberg spec's JSON forms, except that what a double would round is a string. */
function jsonSql(x: string, type: DuckDBType, depth: number): string {
  const list = (items: string, of: DuckDBType) =>
    mapListSql(items, depth, (item) => jsonSql(item, of, depth + 1));
  switch (type.typeId) {
    case DuckDBTypeId.BOOLEAN:
    case DuckDBTypeId.TINYINT:
    case DuckDBTypeId.SMALLINT:
    case DuckDBTypeId.INTEGER:
    case DuckDBTypeId.UTINYINT:
    case DuckDBTypeId.USMALLINT:
    case DuckDBTypeId.UINTEGER:
    case DuckDBTypeId.VARCHAR:
      return x;
    case DuckDBTypeId.VARIANT:
      return `${x}::JSON`;
    case DuckDBTypeId.FLOAT:
    case DuckDBTypeId.DOUBLE:
      return `CASE WHEN isfinite(${x}) THEN ${x}::VARCHAR::JSON ELSE to_json(${textSql(x, type)}) END`;
    case DuckDBTypeId.LIST:
    case DuckDBTypeId.ARRAY:
      return list(x, type.valueType);
    case DuckDBTypeId.MAP: {
      const [keys, values] = [
        list(`map_keys(${x})`, type.keyType),
        list(`map_values(${x})`, type.valueType),
      ];
      return `CASE WHEN ${x} IS NOT NULL THEN json_object('keys', ${keys}, 'values', ${values}) END`;
    }
    case DuckDBTypeId.STRUCT: {
      const members = type.entryTypes.map((member, index) => {
        const name = type.entryNames[index] || String(index + 1);
        return `${quoteString(name)}, ${jsonSql(memberSql(x, index), member, depth)}`;
      });
      return `CASE WHEN ${x} IS NOT NULL THEN json_object(${members.join(', ')}) END`;
    }
    case DuckDBTypeId.UNION: {
      const members = type.memberTags.map((tag) => {
        const value = jsonSql(
          `union_extract(${x}, ${quoteString(tag)})`,
          type.memberTypeForTag(tag),
          depth,
        );
        return `WHEN ${quoteString(tag)} THEN json_object(${quoteString(tag)}, ${value})`;
      });
      return `CASE union_tag(${x})::VARCHAR ${members.join(' ')} END`;
    }
    default:
      return textSql(x, type);
  }
}

export function textSql(x: string, type: DuckDBType): string {
  const iso = `regexp_replace(${x}::VARCHAR, ' (\\d\\d:)', 'T\\1')`;
  switch (type.typeId) {
    case DuckDBTypeId.FLOAT:
    case DuckDBTypeId.DOUBLE:
      return `CASE WHEN isnan(${x}) THEN 'NaN' ELSE replace(${x}::VARCHAR, 'inf', 'Infinity') END`;
    case DuckDBTypeId.BLOB:
      return `hex(${x})`;
    case DuckDBTypeId.TIMESTAMP:
    case DuckDBTypeId.TIMESTAMP_S:
    case DuckDBTypeId.TIMESTAMP_MS:
    case DuckDBTypeId.TIMESTAMP_NS:
      return iso;
    case DuckDBTypeId.TIMESTAMP_TZ:
      return `replace(${iso}, '+00', '+00:00')`;
    case DuckDBTypeId.LIST:
    case DuckDBTypeId.ARRAY:
    case DuckDBTypeId.MAP:
    case DuckDBTypeId.STRUCT:
    case DuckDBTypeId.VARIANT:
      return `to_json(${jsonSql(x, type, 0)})::VARCHAR`;
    default:
      return `${x}::VARCHAR`;
  }
}

/** Selects one text for each row of `sql`, from an expression for each of its columns. */
function linesSql(
  sql: string,
  columns: readonly EngineColumn[],
  cell: (x: string, column: EngineColumn) => string,
  line: (cells: string[]) => string,
): string {
  const cells = columns.map((column, index) => cell(`result${index}`, column));
  const aliases = columns.map((_, index) => `result${index}`);
  return `SELECT ${line(cells)} FROM (${sql}\n) AS result(${aliases.join(', ')})`;
}

export function jsonLinesSql(sql: string, columns: readonly EngineColumn[]): string {
  return linesSql(
    sql,
    columns,
    (x, { name, type }) => `${quoteString(name)}, ${jsonSql(x, type, 0)}`,
    (cells) => `json_object(${cells.join(', ')})::VARCHAR`,
  );
}

export function csvField(text: string): string {
  return /^$|[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Text that a spreadsheet would run. Both JavaScript and the engine read this pattern. */
const FORMULA = String.raw`^[\s]*[=+\-@]|^[\t\r]`;

/** SQL for a text that a spreadsheet shows, and does not run. */
export const defusedSql = (x: string) =>
  `CASE WHEN regexp_matches(${x}, ${quoteString(FORMULA)}) THEN '''' || ${x} ELSE ${x} END`;

/** Numbers keep their sign, and nested values start with a bracket. */
export const mayBeFormula = (type: EngineColumn['type']) =>
  /^(VARCHAR|ENUM|JSON|UNION|VARIANT)/.test(type.toString());

/** For spreadsheets it starts with a byte-order mark, by which they know UTF-8. */
export function csvHeader(columns: readonly EngineColumn[], forSpreadsheets = false): string {
  const isFormula = (name: string) => forSpreadsheets && new RegExp(FORMULA).test(name);
  const names = columns.map(({ name }) => csvField(isFormula(name) ? `'${name}` : name));
  return `${forSpreadsheets ? '\uFEFF' : ''}${names.join(',')}\n`;
}

/** Null is an empty field, and the empty string is `""`. */
export function csvLinesSql(
  sql: string,
  columns: readonly EngineColumn[],
  forSpreadsheets = false,
): string {
  // A spreadsheet may split at a semicolon or a tab, and would run a formula that follows one.
  const special = forSpreadsheets ? '^$|[",;\\t\\r\\n]' : '^$|[",\\r\\n]';
  const field = (text: string) => `coalesce(CASE WHEN regexp_matches(${text}, '${special}')
    THEN '"' || replace(${text}, '"', '""') || '"' ELSE ${text} END, '')`;
  return linesSql(
    sql,
    columns,
    (x, { type }) => {
      const text = textSql(x, type);
      return field(forSpreadsheets && mayBeFormula(type) ? defusedSql(text) : text);
    },
    (cells) => `concat_ws(',', ${cells.join(', ')})`,
  );
}
