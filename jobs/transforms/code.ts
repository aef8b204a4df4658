import { createWriteStream, openAsBlob } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Table } from 'apache-arrow';
import { z } from 'zod';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { isJsonObject } from '../../catalog/format/wire.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { declaredFields, withDeclaredTypes } from '../connectors/declared-types.js';
import { readJson } from '../formats/json/read-json.js';
import { readParquet } from '../formats/parquet.js';
import { FORMAT_OPTIONS } from '../formats/source-options.js';
import { writeRowsTo } from '../formats/write-file.js';
import { type BadRecord, tolerates } from '../frame/bad-records.js';
import { callSite } from '../frame/call-site.js';
import { Callbacks } from '../frame/callbacks.js';
import type { Rows } from '../frame/relation.js';
import { type Row, streamRows, toJson } from '../frame/rows.js';
import type { Stage } from '../frame/stage.js';
import { fieldOf, requireNoChoice } from '../frame/types.js';
import { codeOption, transform } from './transform.js';

/** The only transforms whose rows come into JavaScript, a batch at a time. */

/** Calls a function on each row and writes the lines it gives. A row on which it throws is a bad record. */
async function eachRow(
  stage: Stage,
  rows: Rows,
  call: (row: Row) => unknown,
  linesOf: (result: unknown, place: number) => string,
): Promise<string> {
  const path = stage.engine.scratchPath('records');
  const bad: Omit<BadRecord, 'node'>[] = [];
  const callbacks = new Callbacks(stage.context);
  async function* lines(sql: string) {
    let place = 0;
    for await (const batch of streamRows(stage.engine, sql, rows.columns)) {
      let text = '';
      for (const { row, json } of batch) {
        place++;
        try {
          const result = call(row);
          text += linesOf(
            result instanceof Promise ? await callbacks.waitFor(result) : result,
            place,
          );
        } catch (error) {
          if (callbacks.refusal) throw callbacks.refusal;
          const line = error instanceof Error && callSite(error.stack);
          bad.push({
            problem: `${problemOf(error)}${line ? ` (thrown at ${line})` : ''}`,
            record: json,
          });
          if (!tolerates(stage.relation)) return;
        }
      }
      yield text;
    }
  }
  await stage.using(`FROM ${rows.from}`, (sql) =>
    callbacks.during(() => pipeline(lines(sql), createWriteStream(path))),
  );
  await stage.reject(bad);
  return path;
}

function recordLines(result: unknown): string {
  const records = [result ?? []].flat();
  if (!records.every(isJsonObject))
    throw new TypeError('The function must return an object, a list of them, or null');
  return records.map((record) => `${toJson(record)}\n`).join('');
}

export const map = transform({
  name: 'Map',
  description:
    'Replaces each row by what a function returns: a record, a list of them, or null for none. A field keeps its type if its values still fit',
  options: z.object({
    function: codeOption<(row: never) => unknown>(),
    types: FORMAT_OPTIONS.json.types,
  }),
  main: 'function',
  rejects: true,
  async build(stage, options, rows) {
    let count = 0;
    const linesOf = (result: unknown) => {
      const text = recordLines(result);
      count += text.length;
      return text;
    };
    const path = await eachRow(stage, rows, options.function as (row: Row) => unknown, linesOf);
    const declared = declaredFields(options.types);
    const hints = rows.columns.flatMap(fieldOf);
    // Without a record, the function's columns are unknown, and those of its input stand in.
    const known =
      count === 0 ? [...hints.filter(({ name }) => !options.types?.[name]), ...declared] : declared;
    const request = {
      engine: stage.engine,
      files: [{ path, name: 'What the function returned' }],
      options: {},
      choices: true,
      note: () => undefined,
    };
    const { sql } = await readJson({ ...request, declared: known, hints }, { byPeople: false });
    return withDeclaredTypes(stage, await stage.leaf(sql, stage.bytesOf(rows.from)), known);
  },
});

export const filterRecords = transform({
  name: 'FilterRecords',
  description: 'Keeps the rows for which a function returns true. `Filter` is far faster',
  options: z.object({ function: codeOption<(row: never) => unknown>() }),
  main: 'function',
  keepsColumns: true,
  rejects: true,
  async build(stage, options, input) {
    const rows = await stage.store(`FROM ${input.from}`);
    const path = await eachRow(
      stage,
      rows,
      options.function as (row: Row) => unknown,
      (keep, place) => (keep ? `${place}\n` : ''),
    );
    const kept = await stage.leaf(
      `FROM read_csv(${quoteString(path)}, auto_detect = false, header = false, columns = {'place': 'BIGINT'})`,
    );
    const place = stage.name('place');
    return `SELECT * EXCLUDE (${place}) FROM (SELECT *, row_number() OVER () AS ${place} FROM ${rows.from})
      WHERE ${place} IN (FROM ${kept.from}) ORDER BY ${place}`;
  },
});

export const mapBatches = transform({
  name: 'MapBatches',
  description:
    'Replaces each batch of rows, an Apache Arrow table, by the table that a function returns',
  options: z.object({ function: codeOption<(batch: Table) => Table | Promise<Table>>() }),
  main: 'function',
  async build(stage, options, rows) {
    const { engine } = stage;
    const [arrow, parquet] = await Promise.all([
      import('apache-arrow'),
      import('parquet-wasm/node'),
    ]);
    requireNoChoice(rows.columns);
    const input = engine.scratchPath('batches');
    await stage.using(`FROM ${rows.from}`, (sql) =>
      writeRowsTo(engine, sql, input, { format: 'parquet' }),
    );
    const file = await parquet.ParquetFile.fromFile(await openAsBlob(input));
    const files = [];
    const callbacks = new Callbacks(stage.context);
    try {
      const groups = file.metadata().numRowGroups();
      for (let group = 0; group < Math.max(groups, 1); group++) {
        const bytes =
          groups > 0
            ? (await file.read({ rowGroups: [group], batchSize: 1 << 20 })).intoIPCStream()
            : file.schema().intoIPCStream();
        const result = await callbacks.during(() =>
          callbacks.waitFor(options.function(arrow.tableFromIPC(bytes))),
        );
        if (!Array.isArray(result?.batches))
          throw new FirnError('JOB_FAILED', 'The function must return an Arrow table');
        const path = engine.scratchPath('batch');
        await writeFile(
          path,
          parquet.writeParquet(parquet.Table.fromIPCStream(arrow.tableToIPC(result, 'stream'))),
        );
        files.push({ path, name: `Batch ${group + 1}` });
      }
    } finally {
      file.free();
    }
    const { sql } = await readParquet({
      engine,
      files,
      options: {},
      choices: true,
      note: () => undefined,
    });
    return stage.leaf(sql, stage.bytesOf(rows.from));
  },
});
