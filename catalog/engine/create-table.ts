import { setImmediate as nextTurn } from 'node:timers/promises';
import * as duck from '@duckdb/node-api';
import type { Field, Type } from '../format/types.js';
import { fromSignedBytes } from '../format/value-bytes.js';
import { columnDefinitions } from './engine-types.js';
import type { Engine } from './engine.js';

const ROWS_PER_CHUNK = 2048;

/** A struct is its members in field order, as an array or an object. */
const members = (record: unknown): unknown[] => Object.values(record as object);

function toEngineValue(type: Type, raw: unknown): duck.DuckDBValue {
  if (raw === null || raw === undefined) return null;
  switch (type.kind) {
    case 'struct': {
      const values = members(raw);
      const entries = type.fields.map(
        (f, i) => [f.name, toEngineValue(f.type, values[i])] as const,
      );
      return duck.structValue(Object.fromEntries(entries));
    }
    case 'list':
      return duck.listValue(members(raw).map((item) => toEngineValue(type.element.type, item)));
    case 'map': {
      const pairs = Array.isArray(raw) ? raw.map(members) : Object.entries(raw);
      return duck.mapValue(
        pairs.map(([key, value]) => ({
          key: toEngineValue(type.key.type, key),
          value: toEngineValue(type.value.type, value),
        })),
      );
    }
    case 'long':
      return BigInt(raw as number | bigint);
    case 'decimal': {
      const unscaled = typeof raw === 'bigint' ? raw : fromSignedBytes(raw as Buffer);
      return duck.decimalValue(unscaled, type.precision, type.scale);
    }
    case 'date':
      return duck.dateValue(raw as number);
    case 'time':
      return duck.timeValue(raw as bigint);
    case 'timestamp':
      return duck.timestampValue(raw as bigint);
    case 'timestamptz':
      return duck.timestampTZValue(raw as bigint);
    case 'timestamp_ns':
      return duck.timestampNanosValue(raw as bigint);
    case 'uuid': {
      const hex = Buffer.isBuffer(raw) ? raw.toString('hex') : (raw as string).replaceAll('-', '');
      return duck.uuidValue(BigInt(`0x${hex}`));
    }
    case 'fixed':
    case 'binary':
      return duck.blobValue(raw as Buffer);
    default:
      return raw as duck.DuckDBValue;
  }
}

type Rows = Iterable<duck.DuckDBValue[]>;

/** Creates a table with these column definitions, and fills it from JavaScript, at once or in batches. */
export async function fillTable(
  engine: Engine,
  table: string,
  definitions: string,
  rows: Rows | AsyncIterable<Rows>,
): Promise<void> {
  await engine.run(`CREATE TABLE ${table} (${definitions})`);
  await engine.append(table, async (appender) => {
    const types = Array.from({ length: appender.columnCount }, (_, index) =>
      appender.columnType(index),
    );
    let batch: duck.DuckDBValue[][] = [];
    const flush = async () => {
      const chunk = duck.DuckDBDataChunk.create(types);
      chunk.setRows(batch);
      appender.appendDataChunk(chunk);
      batch = [];
      await nextTurn();
      engine.signal.throwIfAborted();
    };
    for await (const some of Symbol.iterator in rows ? [rows] : rows)
      for (const row of some) if (batch.push(row) === ROWS_PER_CHUNK) await flush();
    if (batch.length > 0) await flush();
  });
}

/** Stores rows that JavaScript holds in a new table of the engine, and returns its name. */
export async function createTable(
  engine: Engine,
  fields: readonly Field[],
  rows: Iterable<object>,
): Promise<string> {
  const table = engine.uniqueName('rows');
  function* converted() {
    for (const row of rows) {
      const values = members(row);
      yield fields.map(({ type }, index) => toEngineValue(type, values[index]));
    }
  }
  await fillTable(engine, table, columnDefinitions(fields), converted());
  return table;
}
