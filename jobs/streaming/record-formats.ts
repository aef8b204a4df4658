import { isUtf8 } from 'node:buffer';
import { parse as parseCsv } from 'csv-parse/sync';
import { MAX_NESTING, nestsTooDeep } from '../../catalog/format/json-nesting.js';
import { isJsonObject } from '../../catalog/format/wire.js';
import { Lookalikes } from './lookalikes.js';

export const RECORD_FORMATS = ['json', 'csv', 'text', 'binary'] as const;

/** A tombstone is a record without a value, by which a compacted topic marks its key as deleted. */
export const TOMBSTONE_MODES = ['skip', 'keep', 'bad'] as const;

/** True in the row of a tombstone that is kept. */
export const TOMBSTONE_COLUMN = '_tombstone';

export interface RecordFormat {
  readonly format: (typeof RECORD_FORMATS)[number];
  readonly columns?: readonly string[];
  readonly delimiter: string;
  readonly tombstones?: (typeof TOMBSTONE_MODES)[number];
}

/** Gives a record as a JSON object, or throws what is wrong with it. */
export type Decoder = (value: Uint8Array | null) => { json: string; isLookalike?: boolean };

const TOMBSTONE = 'It is a tombstone, which has no value';

/** The engine's own limit. */
const MAX_RECORD_BYTES = 15 * 1024 * 1024;

function textOf(value: Uint8Array | null): string {
  if (value === null) throw new Error(TOMBSTONE);
  if (value.length > MAX_RECORD_BYTES) throw new Error('It is over 15 MB');
  const text = (Buffer.isBuffer(value) ? value : Buffer.from(value)).toString();
  if (text.includes('\uFFFD') && !isUtf8(value)) throw new Error('It is not UTF-8');
  return text;
}

/** The braces and strings of valid JSON. Parsing would hide all but the last value of a repeated key. */
function tokensOf(json: string) {
  // A pattern that stepped over escapes would run out of stack on millions of them.
  const plain = json.replace(/\\["\\]/g, (escape) => (escape === '\\"' ? '\\u0022' : escape));
  return plain.matchAll(/[{}]|("[^"]*")(\s*:)?/g);
}

/** JavaScript takes half of a surrogate pair, and the engine would fail the whole batch on it. */
function refuseHalves(json: string): void {
  if (!/\\ud/i.test(json)) return;
  for (const [, quoted] of tokensOf(json)) {
    if (quoted && /\p{Cs}/u.test(JSON.parse(quoted) as string))
      throw new Error('It has half of a surrogate pair');
  }
}

/** The text goes on as it came, so that no number passes through a double. */
function jsonDecoder(): Decoder {
  const lookalikes = new Lookalikes();
  return (value) => {
    const json = textOf(value).trim();
    if (lookalikes.has(json)) return { json, isLookalike: true };
    if (nestsTooDeep(json)) throw new Error(`It nests deeper than ${MAX_NESTING} levels`);
    const parsed: unknown = JSON.parse(json);
    if (!isJsonObject(parsed)) throw new Error('It is not a JSON object');
    refuseHalves(json);
    lookalikes.learn(json, parsed);
    return { json, isLookalike: false };
  };
}

function csvDecoder({ columns = [], delimiter }: RecordFormat): Decoder {
  return (value) => {
    const [cells = [], ...more] = parseCsv(textOf(value), {
      delimiter,
      bom: true,
      relax_column_count: true,
    });
    if (more.length > 0) throw new Error('It has several lines');
    if (cells.length !== columns.length)
      throw new Error(`It has ${cells.length} fields, not ${columns.length}`);
    const members = columns.map((name, index) => [name, cells[index] || null]);
    return { json: JSON.stringify(Object.fromEntries(members)) };
  };
}

function valueDecoder(format: RecordFormat): Decoder {
  if (format.format === 'json') return jsonDecoder();
  if (format.format === 'csv') return csvDecoder(format);
  const encode =
    format.format === 'text' ? textOf : (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
  return (value) => ({ json: JSON.stringify({ value: value && encode(value) }) });
}

/** For the records of one window: a lookalike's model has to be among them. */
export function decoderFor(format: RecordFormat): Decoder {
  const decode = valueDecoder(format);
  return (value) => {
    if (value === null && format.tombstones === 'bad') throw new Error(TOMBSTONE);
    const isKept = value === null && format.tombstones === 'keep';
    return isKept ? { json: `{"${TOMBSTONE_COLUMN}":true}` } : decode(value);
  };
}

/** Throws at keys that no struct can have. */
export function checkKeys(json: string): void {
  const objects: Map<string, string>[] = [];
  for (const [token, quoted = '', colon] of tokensOf(json)) {
    if (token === '{') objects.push(new Map());
    if (token === '}') objects.pop();
    if (!colon) continue;
    const key = JSON.parse(quoted) as string;
    const first = objects.at(-1)?.get(key.toLowerCase()) ?? key;
    if (key === '' || key.includes('\0'))
      throw new Error('It has a key that is empty or holds a NUL');
    if (first !== key) throw new Error(`Its key "${key}" differs only in case from "${first}"`);
    objects.at(-1)?.set(key.toLowerCase(), key);
  }
}
