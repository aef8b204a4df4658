import { open } from 'node:fs/promises';
import { mapListSql, memberSql } from '../../../catalog/engine/engine-values.js';
import type { Engine } from '../../../catalog/engine/engine.js';
import { pathList, quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import { parseType } from '../../../catalog/format/column-syntax.js';
import { childrenOf, type Field, type Type } from '../../../catalog/format/types.js';
import { mapParallel } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { readJson } from '../../formats/json/read-json.js';
import { type Row, toJson } from '../../frame/rows.js';
import { named, packSql } from '../../frame/values.js';
import type { Connection } from './connection.js';
import type { ConnectorColumn, ReadRequest, ReadResult, Selection } from './connector.js';
import { Tally, Typed } from './value-types.js';

/** Rows pass from a driver to the engine as JSON Lines in a scratch file. */

export interface Records {
  /** Unset for documents of which there are none, since their columns are then unknown. */
  readonly sql?: string;
  /** The types that the query's columns are yet to be converted to. */
  readonly fields: readonly Field[];
  readonly count: number;
  readonly bytes: number;
}

export interface Typing {
  /** The user's types, which win over the source's. */
  readonly declared: readonly Field[];
  /** For documents: the types that they had before. */
  readonly hints?: readonly Field[];
  readonly choices?: boolean;
}

const MAX_ROW_BYTES = 64 * 1024 * 1024;

async function spool(engine: Engine, { parts }: ReadResult, lineOf: (row: Row) => string) {
  const [path, totals] = [engine.scratchPath('records'), { count: 0, bytes: 0, longest: 0 }];
  const file = await open(path, 'a');
  let writing: Promise<unknown> = Promise.resolve();
  try {
    await mapParallel(parts, parts.length, async (part) => {
      for await (const rows of part) {
        engine.signal.throwIfAborted();
        const lines = rows.map((row) => `${lineOf(row)}\n`);
        for (const line of lines) totals.longest = Math.max(totals.longest, line.length);
        const bytes = Buffer.from(lines.join(''));
        totals.count += rows.length;
        totals.bytes += bytes.length;
        await (writing = writing.then(() => file.appendFile(bytes)));
      }
    });
  } finally {
    await file.close();
  }
  return { path, ...totals };
}

/** Its shape with text at the leaves, so that every conversion is a checked one. */
function textType(type: Type): string {
  if (type.kind === 'list') return `${textType(type.element.type)}[]`;
  if (type.kind === 'map') return `MAP(VARCHAR, ${textType(type.value.type)})`;
  if (type.kind !== 'struct') return 'VARCHAR';
  return `STRUCT(${type.fields.map((each) => `${quoteIdentifier(each.name)} ${textType(each.type)}`).join(', ')})`;
}

const hasBytes = (type: Type): boolean =>
  /^(binary|fixed)$/.test(type.kind) || childrenOf(type).some((each) => hasBytes(each.type));

function withBytesSql(x: string, type: Type, depth = 0): string {
  if (!hasBytes(type)) return x;
  const items = (list: string, of: Type) =>
    mapListSql(list, depth, (item) => withBytesSql(item, of, depth + 1));
  if (type.kind === 'list') return items(x, type.element.type);
  if (type.kind === 'map')
    return `map(map_keys(${x}), ${items(`map_values(${x})`, type.value.type)})`;
  if (type.kind !== 'struct') return `unhex(${x})`;
  const members = type.fields.map(({ name, type: own }, index) => ({
    name,
    sql: withBytesSql(memberSql(x, index), own, depth),
  }));
  return packSql(members, x);
}

function requireColumns(row: Row, columns: readonly ConnectorColumn[]): void {
  const stray = Object.keys(row).find((key) => !columns.some(({ name }) => name === key));
  if (stray !== undefined) throw new Error(`A row has ${stray}, which is none of the columns`);
}

const tallied = (tally: Tally, decimal: unknown) =>
  tally.add(new Typed('decimal', String(decimal)));

async function tabular(
  engine: Engine,
  result: ReadResult,
  columns: readonly ConnectorColumn[],
  { declared }: Typing,
) {
  const twice = columns.find(({ name }, index) => named(columns.slice(0, index), name));
  if (twice)
    throw new FirnError(
      'INVALID_INPUT',
      `Two columns are named ${twice.name}; rename one in a query`,
    );
  const tallies = columns.map(({ type }) => (type === 'decimal' ? new Tally() : undefined));
  const { path, longest, ...totals } = await spool(engine, result, (row) => {
    let found = 0;
    const cells = columns.map(({ name }, index) => {
      const value = Object.hasOwn(row, name) && ++found ? (row[name] ?? null) : null;
      const tally = value !== null && tallies[index];
      return `"c${index}":${toJson(tally ? tallied(tally, value) : value)}`;
    });
    if (Object.keys(row).length > found) requireColumns(row, columns);
    return `{${cells.join()}}`;
  });
  const own = columns.map(({ name, type }, index) => ({
    id: 0,
    name,
    required: false,
    type: tallies[index]?.decimalType() ?? parseType(type),
  }));
  const types = own.map(({ type }, index) => `c${index}: ${quoteString(textType(type))}`);
  const selected = own.map(
    ({ name, type }, index) => `${withBytesSql(`c${index}`, type)} AS ${quoteIdentifier(name)}`,
  );
  const sql = `SELECT ${selected.join(', ')} FROM read_json(${pathList([path])},
    format = 'newline_delimited', records = true, columns = {${types.join(', ')}},
    compression = 'uncompressed', hive_partitioning = false
    ${4 * longest > MAX_ROW_BYTES / 4 ? `, maximum_object_size = ${4 * longest}` : ''})`;
  return {
    ...totals,
    sql,
    fields: [...own.filter(({ name }) => !named(declared, name)), ...declared],
  };
}

async function documents(engine: Engine, result: ReadResult, name: string, typing: Typing) {
  const { declared, hints = [], choices } = typing;
  const tally = new Tally();
  const { path, count, bytes } = await spool(engine, result, (row) => toJson(tally.add(row)));
  if (count === 0) return { count, bytes, fields: declared };
  const told = childrenOf(tally.type() ?? { kind: 'string' });
  // Whole numbers in a field that had fractions before stay decimals.
  const kept = hints.filter(({ name: key, type }) => {
    const now = named(told, key)?.type;
    return !now || (now.kind === 'long' && type.kind === 'decimal');
  });
  const request = {
    engine,
    files: [{ path, name }],
    options: {},
    declared,
    hints: [...kept, ...told.filter((field) => !named(kept, field.name))],
    choices,
    note: () => undefined,
  };
  const { sql } = await readJson(request, { byPeople: false, trustsHints: true });
  return { sql, count, bytes, fields: declared };
}

/** Fetches the parts of a result. `name` is what a message calls its rows. */
export const recordsOf = (
  engine: Engine,
  result: ReadResult,
  name: string,
  typing: Typing,
): Promise<Records> =>
  result.columns
    ? tabular(engine, result, result.columns, typing)
    : documents(engine, result, name, typing);

/** Reads now. A source that can, leaves out what `selection` does not want. */
export async function readRecords(
  engine: Engine,
  connection: Connection,
  request: ReadRequest,
  typing: Typing,
  selection?: Selection,
): Promise<Records> {
  const result = await connection.thatCan('read').read(request);
  const { parts } = (selection && result.select?.(selection)) ?? result;
  return recordsOf(engine, { ...result, parts }, request.table ?? connection.name, typing);
}
