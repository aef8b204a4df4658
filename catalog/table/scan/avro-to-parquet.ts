import { readFile } from 'node:fs/promises';
import { createTable } from '../../engine/create-table.js';
import type { Engine } from '../../engine/engine.js';
import { fieldIdsSql, NO_DICTIONARY } from '../../engine/parquet-options.js';
import { quoteString } from '../../engine/sql-text.js';
import { readAvroData } from '../../format/avro-data.js';
import { decoding } from '../../format/decoding.js';

/**
 * Copies an Avro file to scratch Parquet with the same field ids and row order, so that the rest
 * of a scan knows one format. The engine has no Avro reader: here rows do pass through JavaScript.
 */
export async function avroToParquet(engine: Engine, localPath: string, location: string) {
  const bytes = await readFile(localPath);
  const { fields, rows } = decoding('file', location, () => readAvroData(bytes));
  function* checkedRows() {
    const iterator = rows[Symbol.iterator]();
    const next = () => decoding('file', location, () => iterator.next());
    for (let row = next(); !row.done; row = next()) yield row.value;
  }
  const table = await createTable(engine, fields, checkedRows());
  const path = `${engine.scratchPath('avro')}.parquet`;
  await engine.run(
    `COPY ${table} TO ${quoteString(path)} (FORMAT parquet, ${NO_DICTIONARY}, FIELD_IDS ${fieldIdsSql(fields)})`,
  );
  await engine.dropTable(table);
  return path;
}
