import { statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import type { DuckDBType } from '@duckdb/node-api';
import { sqlType } from '../../../catalog/engine/engine-types.js';
import { pathList, quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import { childrenOf, type Field, type Type } from '../../../catalog/format/types.js';
import { sumOf } from '../../../config/collections.js';
import { hasCode } from '../../../config/errors.js';
import { isList, partsOf, typeSql } from '../../frame/types.js';
import { matchLinesOn } from '../match-lines.js';
import { type FileRows, matchName, perFileSql, type ReadRequest } from '../reader.js';
import type { TextFile } from '../text-file.js';
import { doubleForm } from '../typing/number-styles.js';
import type { Structure } from './structure.js';

/**
 * Most JSON Lines were written by one program. If every line has the first ones' keys, in their
 * order and with values in the usual spellings of their types, then all have those types, and the
 * engine may parse them straight into those.
 */

/** Below this, finding the types from all records is as quick. */
const LEAST_BYTES = 1024 * 1024;
const MAX_PATTERN_LENGTH = 64_000;

const TEXT = String.raw`[^"\\\x00-\x1f]*`;
const ESCAPE = String.raw`\\(?:["\\/bfnrt]|u(?![dD][89a-fA-F])[\da-fA-F]{4}|u[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2})`;
const DAY = String.raw`(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const DATE = String.raw`(?:[1-9]\d\d\d-${DAY}|(?:[1-9]\d(?:0[48]|[2468][048]|[13579][26])|2000)-02-29)`;
const MOMENT = String.raw`${DATE}[ T](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?`;

/** A text that matches can be cast. */
const FORMS: Record<string, string | undefined> = {
  'boolean BOOLEAN': 'true|false',
  'number BIGINT': String.raw`-?[1-9]\d{0,17}|0`,
  'string VARCHAR': `"${TEXT}(?:${ESCAPE}${TEXT})*"`,
  'string DATE': `"${DATE}"`,
  'string TIMESTAMP': `"${MOMENT}"`,
  'string TIMESTAMP WITH TIME ZONE': String.raw`"${MOMENT}(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)"`,
};

interface Wanted {
  readonly declared?: Type;
  readonly hint?: Type;
}

/** Whether the caller wants the type that the values have, or can convert that without their text. */
function suits(type: DuckDBType, { declared, hint }: Wanted): boolean {
  const wanted = declared ?? hint;
  if (!wanted) return true;
  if (partsOf(type).length > 0) return wanted.kind === (isList(type) ? 'list' : 'struct');
  const own = typeSql(type).replace('TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ');
  return (
    own === sqlType(wanted) ||
    (own === 'BIGINT' && /^(int|double|decimal)$/.test(declared?.kind ?? ''))
  );
}

const literal = (text: string) =>
  Buffer.from(JSON.stringify(text))
    .toString('latin1')
    .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Undefined where the first records leave it open, or the engine's parser cannot be trusted. */
function patternOf(
  structure: Structure,
  type: DuckDBType,
  wanted: Wanted,
  doubles: string,
): string | undefined {
  if (structure.kind === 'null') return wanted.hint ? undefined : 'null';
  if (!suits(type, wanted)) return undefined;
  const inner = (
    own: Structure,
    index: number,
    pick: (fields: readonly Field[]) => Field | undefined,
  ) => {
    const [declared, hint] = [wanted.declared, wanted.hint].map(
      (each) => each && pick(childrenOf(each))?.type,
    );
    const pattern = patternOf(own, partsOf(type)[index]?.type ?? type, { declared, hint }, doubles);
    return pattern && (pattern === 'null' ? pattern : `(?:${pattern}|null)`);
  };
  if (structure.kind === 'list') {
    const item = inner(structure.item, 0, ([element]) => element);
    return item && String.raw`\[(?:${item}(?:, ?(?!\])|(?=\])))*\]`;
  }
  if (structure.kind !== 'struct') {
    const kind = `${structure.kind} ${type.toString()}`;
    return kind === 'number DOUBLE' ? doubles : FORMS[kind];
  }
  const known = [wanted.declared, wanted.hint].flatMap((each) => (each ? childrenOf(each) : []));
  if (structure.members.length !== partsOf(type).length) return undefined;
  const members = structure.members.map(([key, own], index) => {
    const isRenamed = (matchName(known, key)?.name ?? key) !== key;
    const value = !isRenamed && inner(own, index, (fields) => matchName(fields, key));
    return value && String.raw`(?:${literal(key)}: ?${value}(?:, ?(?=")|(?=\})))?`;
  });
  return members.every(Boolean) ? String.raw`\{${members.join('')}\}` : undefined;
}

type ReadSample = (sample: TextFile) => Promise<{ sql: string; structure: Structure }>;

/** Undefined unless every line of every file is such a record. */
export async function readPlainRecords(
  request: ReadRequest,
  files: readonly TextFile[],
  readSample: ReadSample,
): Promise<FileRows | undefined> {
  const { engine, options, fileIndex, declared = [], hints = [] } = request;
  const ranges = files.map(({ path }) => ({ path, start: 0, end: statSync(path).size }));
  const first = files.find(({ head }) => head.startsWith('{'));
  const isOwn = !options.jsonPath && options.inferTypes !== false;
  if (!first || !isOwn || sumOf(ranges, ({ end }) => end) < LEAST_BYTES) return undefined;

  const head = first.head.slice(0, first.head.lastIndexOf('\n') + 1);
  const sample = { ...first, head, path: engine.scratchPath('sample') };
  await writeFile(sample.path, head);
  const found = await readSample(sample).catch((error: unknown) => {
    if (!hasCode(error, 'INVALID_INPUT', 'QUERY_FAILED', 'STORAGE_FAILED')) throw error;
  });
  const [row] = found ? await engine.describe(`SELECT sample FROM (${found.sql}) AS sample`) : [];
  if (!found || !row) return undefined;
  const columns = partsOf(row.type);
  if (fileIndex && matchName(columns, 'file_index')) return undefined;
  const [own, hint] = [declared, hints].map((fields) => ({ kind: 'struct' as const, fields }));
  const doubles = doubleForm(String.raw`(?:\.\d+)?`, /\.\d{14}/.test(head));
  const record = patternOf(found.structure, row.type, { declared: own, hint }, doubles);
  if (!record || record.length > MAX_PATTERN_LENGTH) return undefined;
  const pattern = String.raw`(?:${record})?\r?\n`;
  if (
    !(await matchLinesOn(
      engine,
      ranges.map((range) => ({ ...range, pattern })),
    ))
  )
    return undefined;

  const types = columns.map(
    ({ name, type }) => `${quoteString(name)}: ${quoteString(typeSql(type))}`,
  );
  const selected = [
    ...columns.map(({ name }) => quoteIdentifier(name)),
    ...(fileIndex ? [`${perFileSql(files.map((_, index) => index))} AS ${fileIndex}`] : []),
  ];
  return {
    sql: `SELECT ${selected.join(', ')} FROM read_json(${pathList(files.map(({ path }) => path))},
      columns = {${types.join(', ')}}, format = 'newline_delimited', records = true, auto_detect = false,
      hive_partitioning = false, compression = 'uncompressed')`,
  };
}
