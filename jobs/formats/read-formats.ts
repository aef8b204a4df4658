import { raiseSql } from '../../catalog/engine/engine-errors.js';
import { sqlType } from '../../catalog/engine/engine-types.js';
import type { Engine } from '../../catalog/engine/engine.js';
import { quoteString } from '../../catalog/engine/sql-text.js';
import type { Field } from '../../catalog/format/types.js';
import { checksFor, convert } from '../frame/convert.js';
import { columnsOf, named, selectList } from '../frame/values.js';
import { describeFiles, type FilesShape, mergeShapes, withKnownNames } from './describe-files.js';
import { readFiles } from './read-files.js';
import { type FileRows, NoRecords, type ReadRequest, unlessEmpty } from './reader.js';
import type { SourceFile } from './source-file.js';
import type { FileFormat } from './source-options.js';

/** Some rows with exactly these fields. A value that does not fit fails the query, with `remark`. */
export async function convertedSql(
  engine: Engine,
  sql: string,
  fields: readonly Field[],
  remark = '',
): Promise<string> {
  const own = columnsOf({ columns: await engine.describe(sql) });
  const remedy = quoteString(remark);
  const outputs = fields.map(({ name, type }) => {
    const column = named(own, name);
    if (!column) return { name, sql: `NULL::${sqlType(type)}` };
    const conversion = convert(column, type);
    const cases = checksFor(conversion, column, name, type).map(
      ({ fails, problem }) =>
        `WHEN ${fails} THEN ${raiseSql('VALUE_DOES_NOT_FIT', `${problem} || ${remedy}`)}`,
    );
    return {
      name,
      sql: cases.length > 0 ? `CASE ${cases.join(' ')} ELSE ${conversion.sql} END` : conversion.sql,
    };
  });
  return `SELECT ${selectList(outputs)} FROM (${sql})`;
}

/** Of several formats, the files of each are read for their types, and then again as the types of all. */
export async function readFormats(
  groups: ReadonlyMap<FileFormat, readonly SourceFile[]>,
  request: Omit<ReadRequest, 'files'>,
): Promise<FileRows> {
  const [only, ...others] = groups;
  if (only && others.length === 0) return readFiles(only[0], { ...request, files: only[1] });

  const described: { format: FileFormat; files: readonly SourceFile[]; shape: FilesShape }[] = [];
  for (const [format, files] of groups) {
    const read = () => readFiles(format, { ...request, files });
    const shape = await describeFiles(format, { ...request, files }, read).catch(unlessEmpty);
    if (shape) described.push({ format, files, shape });
  }
  if (described.length === 0) throw new NoRecords('The files are all empty');
  const declared = mergeShapes(withKnownNames(described.map(({ shape }) => shape)));
  const parts: FileRows[] = [];
  for (const { format, files } of described) {
    const rows = await readFiles(format, { ...request, files, declared, note: () => undefined });
    parts.push({ ...rows, sql: await convertedSql(request.engine, rows.sql, declared) });
  }
  return { sql: parts.map(({ sql }) => sql).join('\nUNION ALL ') };
}
