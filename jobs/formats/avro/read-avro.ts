import { open } from 'node:fs/promises';
import * as duck from '@duckdb/node-api';
import { fillTable } from '../../../catalog/engine/create-table.js';
import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { typeSql } from '../../frame/types.js';
import type { FileRows, ReadRequest } from '../reader.js';
import { reading } from '../source-file.js';
import { unionOfFiles } from '../typing/seen-columns.js';
import { openBlocks } from './blocks.js';
import { codecFor } from './codec.js';
import { Columns, valueOf } from './columns.js';
import { withPlainNames } from './plain-names.js';

/** Any Avro file, not only Iceberg's. The engine has no reader, so rows pass through JavaScript. */

/** The engine's table spills to disk. */
async function copyRows(engine: Engine, path: string, table: string): Promise<void> {
  const file = await open(path);
  try {
    const container = await openBlocks(file);
    const schema = withPlainNames(container.schema);
    const codec = codecFor(schema);
    const record = new Columns().of(schema, codec);
    const { type } = record;
    if (type.typeId !== duck.DuckDBTypeId.STRUCT)
      throw new Error('it holds values that are not records');
    const names = type.entryNames;
    const columns = names.map(
      (name) => `${quoteIdentifier(name)} ${typeSql(type.typeForEntry(name))}`,
    );
    function* rowsOf(records: Iterable<unknown>) {
      for (const raw of records) {
        const { entries } = valueOf(record, raw) as duck.DuckDBStructValue;
        yield names.map((name) => entries[name] ?? null);
      }
    }
    async function* batches() {
      for await (const records of container.blocks(codec)) yield rowsOf(records);
    }
    await fillTable(engine, table, columns.join(', '), batches());
  } finally {
    await file.close();
  }
}

export async function readAvro({
  engine,
  files,
  fileIndex,
  choices,
  declared,
}: ReadRequest): Promise<FileRows> {
  const parts = [];
  for (const [index, file] of files.entries()) {
    const table = engine.uniqueName('avro');
    await reading(file, () => copyRows(engine, file.path, table));
    const sql = `SELECT *${fileIndex ? `, ${index} AS ${fileIndex}` : ''} FROM ${table}`;
    parts.push({ from: `(${sql})`, columns: await engine.describe(sql) });
  }
  const fileColumns = new Map(parts.map(({ columns }, index) => [index, columns]));
  return { sql: await unionOfFiles(engine, parts, { choices, declared }), fileColumns };
}
