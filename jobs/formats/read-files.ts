import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { readAvro } from './avro/read-avro.js';
import { readCsv } from './csv/read-csv.js';
import { folderColumnsSql, partitionKeysOf } from './folder-columns.js';
import { readJson } from './json/read-json.js';
import { readParquet } from './parquet.js';
import { type FileRows, matchName, perFileSql, type ReadRequest } from './reader.js';
import type { FileFormat } from './source-options.js';
import { readXlsx } from './xlsx/read-xlsx.js';

const READERS: Record<FileFormat, (request: ReadRequest) => Promise<FileRows>> = {
  csv: readCsv,
  json: readJson,
  parquet: readParquet,
  avro: readAvro,
  xlsx: readXlsx,
};

/** A query for the rows of some files, with a column for each key of their `key=value` folders. */
export async function readFiles(
  format: FileFormat,
  request: ReadRequest,
  fileColumn?: string,
): Promise<FileRows> {
  const { engine, files } = request;
  if (partitionKeysOf(files).length === 0 && !fileColumn) return READERS[format](request);

  const fileIndex = engine.uniqueName('file');
  const hints = request.hints?.filter(({ name }) => name !== fileColumn);
  const rows = await READERS[format]({ ...request, hints, fileIndex });
  const own = await engine.describe(rows.sql);
  if (fileColumn && matchName(own, fileColumn))
    throw new FirnError('INVALID_ARGUMENT', `The files have a column ${fileColumn} already`);
  const { added, completed } = await folderColumnsSql(request, rows, own, fileIndex);
  if (fileColumn)
    added.push(
      `${perFileSql(
        files.map(({ name }) => quoteString(name)),
        fileIndex,
      )} AS ${quoteIdentifier(fileColumn)}`,
    );
  const replaced = completed.length > 0 ? ` REPLACE (${completed.join(', ')})` : '';
  return {
    ...rows,
    sql: `SELECT ${[`* EXCLUDE (${fileIndex})${replaced}`, ...added].join(', ')} FROM (${rows.sql})`,
  };
}
