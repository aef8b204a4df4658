import { writeFile } from 'node:fs/promises';
import { randomBytes } from 'node:crypto';
import { sqlType } from '../../catalog/engine/engine-types.js';
import type { Engine } from '../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { nestingOf } from '../../catalog/format/json-nesting.js';
import type { Field } from '../../catalog/format/types.js';
import { hasCode, problemOf } from '../../config/errors.js';
import { declaredFields } from '../connectors/declared-types.js';
import { readJson } from '../formats/json/read-json.js';
import { requireTypeable } from '../formats/json/shaper.js';
import { checksFor, convert } from '../frame/convert.js';
import { columnsOf, named, selectList, withOutputs } from '../frame/values.js';
import { checkKeys } from './record-formats.js';
import type { Entry } from './windows.js';

export interface RecordTyping {
  /** A record with a value that does not fit one of these is bad. */
  readonly fixed: readonly Field[];
  readonly hints: readonly Field[];
  readonly metadata: boolean;
  readonly inferTypes: boolean;
  /** Columns that come as hexadecimal text. */
  readonly bytes: readonly string[];
  readonly note: (text: string) => void;
}

/** Keys of Firn's own inside each record: its place in the window, and where it came from. */
const [INDEX, ORIGIN] = ['index', 'origin'].map(
  (name) => `firn_${name}_${randomBytes(4).toString('hex')}`,
) as [string, string];
const OWN_FIELDS = declaredFields({ [INDEX]: 'string', [ORIGIN]: 'list<string>' });

export const METADATA_COLUMNS = ['_topic', '_partition', '_offset', '_timestamp', '_key'];

function originJson({ topic, partition, record: { offset, timeMs, key } }: Entry): string {
  const hex = key && Buffer.from(key).toString('hex');
  return `,"${ORIGIN}":${JSON.stringify([topic, partition, String(offset), String(timeMs), hex])}`;
}

function metadataOutputs({ record }: Entry) {
  const values = [
    `${ORIGIN}[1]`,
    `${ORIGIN}[2]`,
    typeof record.offset === 'bigint' ? `${ORIGIN}[3]::BIGINT` : `${ORIGIN}[3]`,
    `epoch_ms(${ORIGIN}[4]::BIGINT)::TIMESTAMPTZ`,
    `coalesce(try(decode(unhex(${ORIGIN}[5]))), ${ORIGIN}[5])`,
  ];
  return METADATA_COLUMNS.map((name, index) => ({ name, sql: values[index] ?? 'NULL' }));
}

async function parsedSql(engine: Engine, entries: readonly Entry[], typing: RecordTyping) {
  const lines = entries.map((entry, index) => {
    if (entry.json === undefined) return '';
    const own = `{"${INDEX}":${index}${typing.metadata ? originJson(entry) : ''}`;
    return /^\{\s*\}$/.test(entry.json) ? `${own}}` : `${own},${entry.json.slice(1)}`;
  });
  const fileOf = async (some: readonly string[]) => {
    const path = engine.scratchPath('records');
    await writeFile(path, some.join('\n'));
    return { path, name: 'the batch' };
  };
  const models = lines.filter((_, index) => !entries[index]?.isLookalike);
  const { fixed, hints, inferTypes } = typing;
  const request = {
    engine,
    files: [await fileOf(lines)],
    options: { inferTypes },
    declared: [...fixed, ...OWN_FIELDS],
    hints,
    choices: true,
    note: typing.note,
  };
  const sample = models.length < lines.length ? await fileOf(models) : undefined;
  return (await readJson(request, { byPeople: false, mayRepeatKeys: true, sample })).sql;
}

/** Takes out the records that no row can stand for. */
function sift(entries: readonly Entry[]): void {
  for (const entry of entries) {
    // Its model may be among those that go.
    entry.isLookalike = false;
    try {
      if (entry.json === undefined) continue;
      requireTypeable(nestingOf(entry.json));
      checkKeys(entry.json);
    } catch (error) {
      Object.assign(entry, { json: undefined, problem: problemOf(error) });
    }
  }
}

/**
 * Stores a window's records in the engine, and returns a query for them unless none is good. Each
 * entry that is left out gets its problem.
 */
export async function typeRecords(engine: Engine, entries: readonly Entry[], typing: RecordTyping) {
  const firstGood = () => entries.find(({ problem }) => problem === undefined);
  const parse = async () => firstGood() && parsedSql(engine, entries, typing);
  const sql = await parse().catch((error: unknown) => {
    if (!hasCode(error, 'INVALID_INPUT', 'UNSUPPORTED')) throw error;
    sift(entries);
    return parse();
  });
  const first = firstGood();
  if (!sql || !first) return undefined;

  const own = columnsOf({ columns: await engine.describe(sql) }).filter(
    ({ name }) => !named(OWN_FIELDS, name),
  );
  const conversions = typing.fixed.map(({ name, type }) => {
    const column = named(own, name);
    if (!column) return { name, sql: `NULL::${sqlType(type)}`, checks: [] };
    if (typing.bytes.includes(name)) return { name, sql: `unhex(${column.sql})`, checks: [] };
    const conversion = convert(column, type);
    return { name, sql: conversion.sql, checks: checksFor(conversion, column, name, type) };
  });
  const cases = conversions
    .flatMap(({ checks }) => checks)
    .map((check) => `WHEN ${check.fails} THEN ${check.problem}`);
  const outputs = [
    ...withOutputs(own, conversions),
    ...(typing.metadata ? metadataOutputs(first) : []),
  ];
  const [table, problem] = [engine.uniqueName('batch'), engine.uniqueName('problem')];
  const extra = [
    { name: INDEX, sql: `${INDEX}::INTEGER` },
    { name: problem, sql: `CASE WHEN false THEN '' ${cases.join(' ')} END` },
  ];
  await engine.run(
    `CREATE TABLE ${table} AS SELECT ${selectList([...outputs, ...extra])} FROM (${sql})`,
  );
  for (const [index, text] of await engine.rows(
    `SELECT ${INDEX}, ${problem} FROM ${table} WHERE ${problem} IS NOT NULL`,
  ))
    Object.assign(entries[Number(index)] ?? {}, { problem: String(text) });
  if (outputs.length === 0 || !firstGood()) return undefined;
  return `SELECT ${outputs.map(({ name }) => quoteIdentifier(name)).join(', ')} FROM ${table} WHERE ${problem} IS NULL`;
}
