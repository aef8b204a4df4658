import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteString } from '../../../catalog/engine/sql-text.js';
import type { Structure } from './structure.js';

/** The search has a state for each set of keys that it has seen, so more would make it slow. */
const MAX_SEARCHED_KEYS = 16;

/** Between two keys of one object, the first brace is not a closing one. That rules out a list's items. */
const BETWEEN = String.raw`(?:[^"{}]|"(?:[^"\\]|\\.)*")*(?:\{.*)?`;

function keysIn(structure: Structure): string[] {
  if (structure.kind === 'list') return keysIn(structure.item);
  if (structure.kind === 'mixed') return structure.parts.flatMap(([, part]) => keysIn(part));
  return structure.kind === 'struct'
    ? structure.members.flatMap(([key, member]) => [key, ...keysIn(member)])
    : [];
}

/** Cheaper than parsing: true of every value with a key twice, or with an escape in a key. */
function maySql(keys: readonly string[]): string {
  if (keys.length > MAX_SEARCHED_KEYS) return 'true';
  const twice = keys
    .map((key) => String.raw`"${key.replace(/[^\w\u0080-\uffff]/g, '.')}"\s*:`)
    .map((key) => key + BETWEEN + key);
  return `regexp_matches(v, ${quoteString(String.raw`(?s)\\.[^"]*"\s*:|${twice.join('|')}`)})`;
}

/** `values` is a query with one JSON column, `v`. The parser passes over all but a key's first value. */
export async function noteRepeatedKey(
  engine: Engine,
  values: string,
  structure: Structure,
  note: (text: string) => void,
): Promise<void> {
  const keys = keysIn(structure);
  if (keys.length === 0) return;
  const isFlat = structure.kind === 'struct' && structure.members.length === keys.length;
  const lists = isFlat ? 'json_keys(v)' : `unnest([json_keys(v)] || json_keys(v, '$..*'))`;
  const [[key] = []] = await engine.rows(
    `SELECT list_mode(keys) FROM (SELECT ${lists} AS keys FROM (${values}) WHERE ${maySql([...new Set(keys)])})
    WHERE len(keys) > 1 AND list_unique(keys) < len(keys) LIMIT 1`,
  );
  if (key !== undefined)
    note(
      `An object has the key "${String(key)}" twice. Only the first value of such a key is read`,
    );
}
