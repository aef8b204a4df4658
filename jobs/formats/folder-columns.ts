import { VARCHAR } from '@duckdb/node-api';
import { raiseSql } from '../../catalog/engine/engine-errors.js';
import type { EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import { convert, shownSql } from '../frame/convert.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import { type FileRows, perFileSql, type ReadRequest } from './reader.js';
import type { SourceFile } from './source-file.js';
import { typeColumns } from './typing/type-columns.js';

/** The columns that files get from their `key=value` folders. */

const textOrNull = (value: unknown) => (typeof value === 'string' ? quoteString(value) : 'NULL');

export const partitionKeysOf = (files: readonly SourceFile[]) => [
  ...new Set(files.flatMap(({ partition = {} }) => Object.keys(partition))),
];

/** A query with one row for each file: its folders' values with their types, and `index`. */
export async function partitionsSql(request: ReadRequest, keys: readonly string[], index: string) {
  const { files, declared, hints, texts: asText, note, engine } = request;
  const texts = (key: string) => files.map(({ partition }) => textOrNull(partition?.[key]));
  const columns = keys.map(
    (key) => `unnest([${texts(key).join(', ')}]::VARCHAR[]) AS ${quoteIdentifier(key)}`,
  );
  const sql = `SELECT ${[...columns, `unnest(range(${files.length})) AS ${index}`].join(', ')}`;
  const rows = { sql, columns: keys.map((name) => ({ name })), also: [index] };
  const options = {
    nullValues: [],
    decimalMark: '.' as const,
    dateFormat: request.options.dateFormat,
  };
  return (await typeColumns(rows, { engine, declared, hints, texts: asText, note, options })).sql;
}

/** A column of the files, with the folder's value for those that lack it. Undefined if none does. */
function completedSql(
  { files }: ReadRequest,
  { fileColumns }: FileRows,
  column: EngineColumn,
  fileIndex: string,
): string | undefined {
  const texts = files.map(({ partition = {} }, index) => {
    const lacks = !named(fileColumns?.get(index) ?? [column], column.name);
    const key = Object.keys(partition).find(
      (each) => each.toLowerCase() === column.name.toLowerCase(),
    );
    return lacks && key ? partition[key] : undefined;
  });
  if (texts.every((text) => typeof text !== 'string')) return undefined;
  const text = perFileSql(texts.map(textOrNull), fileIndex);
  const [field] = fieldOf(column);
  const { sql, fits = 'true' } = field
    ? convert({ sql: text, type: VARCHAR }, field.type)
    : { sql: 'NULL', fits: 'false' };
  const where = ` is a folder's, and does not fit the type that other files give it`;
  const misfit = raiseSql(
    'VALUE_DOES_NOT_FIT',
    `${shownSql(text, column.name)} || ${quoteString(where)}`,
  );
  const name = quoteIdentifier(column.name);
  return `CASE WHEN ${text} IS NULL THEN ${name} WHEN ${fits} THEN ${sql} ELSE ${misfit} END AS ${name}`;
}

/** Items of a select list over `rows`, whose columns are `own`: new ones, and some in place of those. */
export async function folderColumnsSql(
  request: ReadRequest,
  rows: FileRows,
  own: readonly EngineColumn[],
  fileIndex: string,
) {
  const { engine, files } = request;
  const allKeys = partitionKeysOf(files);
  // A column that the files hold as well is read from them.
  const keys = allKeys.filter(
    (key) => !own.some(({ name }) => name.toLowerCase() === key.toLowerCase()),
  );
  const partitions = await partitionsSql(request, keys, fileIndex);
  const types = await engine.describe(partitions);
  const values = await engine.rows(
    `SELECT COLUMNS(*)::VARCHAR FROM (${partitions}) AS p ORDER BY p.${fileIndex}`,
  );
  const added = keys.map((key, index) => {
    const texts = values.map((row) => textOrNull(row[index]));
    return `${perFileSql(texts, fileIndex)}::${String(types[index]?.type)} AS ${quoteIdentifier(key)}`;
  });
  const completed =
    allKeys.length === keys.length
      ? []
      : own.flatMap((column) => completedSql(request, rows, column, fileIndex) ?? []);
  return { added, completed };
}
