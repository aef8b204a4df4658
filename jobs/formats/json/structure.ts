import { raiseSql } from '../../../catalog/engine/engine-errors.js';
import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteString } from '../../../catalog/engine/sql-text.js';
import { MAX_NESTING, nestsTooDeep } from '../../../catalog/format/json-nesting.js';
import { groupBy } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';

export type JsonKind = 'boolean' | 'number' | 'string' | 'list' | 'struct';

/** What all of some JSON values are like, taken together. */
export type Structure = Readonly<
  | { kind: 'null' | 'boolean' | 'number' | 'string' }
  /** Objects that never have a member, which no struct can stand for. */
  | { kind: 'bare' }
  | { kind: 'list'; item: Structure }
  | { kind: 'struct'; members: readonly (readonly [string, Structure])[] }
  | { kind: 'mixed'; parts: readonly (readonly [JsonKind, Structure])[] }
>;

const KINDS: readonly JsonKind[] = ['boolean', 'number', 'string', 'list', 'struct'];

export const kindSql = (json: string) => `(CASE json_type(${json}) WHEN 'NULL' THEN NULL
  WHEN 'BOOLEAN' THEN 'boolean' WHEN 'VARCHAR' THEN 'string' WHEN 'ARRAY' THEN 'list'
  WHEN 'OBJECT' THEN 'struct' ELSE CASE WHEN ${json} IS NOT NULL THEN 'number' END END)`;

/** The engine's word for a place where values differ, and for an object without members. */
const UNCLEAR = 'JSON';

/** The engine's description of a value: a type's name, a list of one item, or an object. */
type Description = string | [Description] | { [prefixedKey: string]: Description };

const TOO_DEEP = `A value nests deeper than ${MAX_NESTING} levels`;

/**
 * The engine describes a value by recursion, and a deep one would end the process. This finds the
 * depth after every so many brackets, which is enough to stop any that it could not bear.
 */
function shallowSql(json: string): string {
  const step = 2 * MAX_NESTING;
  const brackets = String.raw`regexp_replace(${json}, '"(?:[^"\\]|\\.)*"|[^"\[\]{}]+', '', 'g')`;
  const opened = (text: string) =>
    `strlen(${text}) - strlen(replace(replace(${text}, '[', ''), '{', ''))`;
  const rises = `list_transform(regexp_extract_all(${brackets}, '.{1,${MAX_NESTING}}'),
    lambda part: 2 * (${opened('part')}) - strlen(part))`;
  const deepest = `list_reduce(${rises}, lambda depth, rise: if(depth > ${MAX_NESTING}, depth, depth + rise))`;
  return `CASE WHEN strlen(${json}) < ${2 * step} THEN ${json} WHEN ${opened(json)} < ${step} THEN ${json}
    WHEN ${deepest} > ${MAX_NESTING} THEN ${raiseSql('INVALID_INPUT', quoteString(TOO_DEEP))} ELSE ${json} END`;
}

/** JavaScript would move keys that look like numbers to the front, so each gets a prefix. */
function parseDescription(text: string): Description {
  if (nestsTooDeep(text)) throw new FirnError('INVALID_INPUT', TOO_DEEP);
  const members = /"([^"\\]*(?:\\.[^"\\]*)*":(?:\[*"\w+")?)/g;
  return JSON.parse(text.replace(members, '"k$1')) as Description;
}

const plainKindOf = (type: string) =>
  type === 'VARCHAR' ? 'string' : type === 'BOOLEAN' ? 'boolean' : 'number';

function kindOf(described: Description): JsonKind {
  if (typeof described === 'string') return plainKindOf(described);
  return Array.isArray(described) ? 'list' : 'struct';
}

/** Describes the values of both. It may change `known`. */
function merged(known: Description = 'NULL', more: Description = 'NULL'): Description {
  if (known === more || more === 'NULL') return known;
  if (known === 'NULL') return more;
  if (known === UNCLEAR || more === UNCLEAR || kindOf(known) !== kindOf(more)) return UNCLEAR;
  if (typeof known === 'string' || typeof more === 'string') return known;
  if (Array.isArray(known)) return [merged(known[0], (more as [Description])[0])];
  const members = more as typeof known;
  for (const key in members) known[key] = merged(known[key], members[key]);
  return known;
}

export const pointer = (key: string) =>
  quoteString(`/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`);

/** Each unclear place takes a pass of its own. */
async function refine(engine: Engine, values: string, described: Description): Promise<Structure> {
  if (described === UNCLEAR) return structureOf(engine, values);
  if (typeof described === 'string')
    return { kind: described === 'NULL' ? 'null' : plainKindOf(described) };
  if (Array.isArray(described)) {
    const items = `SELECT unnest(v::JSON[]) AS v FROM (${values}) WHERE json_type(v) = 'ARRAY'`;
    return { kind: 'list', item: await refine(engine, items, described[0]) };
  }
  const members: [string, Structure][] = [];
  for (const [prefixed, inner] of Object.entries(described)) {
    const key = prefixed.slice(1);
    const own = `SELECT v -> ${pointer(key)} AS v FROM (${values}) WHERE json_type(v) = 'OBJECT'`;
    members.push([key, await refine(engine, own, inner)]);
  }
  return members.length > 0 ? { kind: 'struct', members } : { kind: 'bare' };
}

/**
 * `values` is a query with one JSON column, `v`. Every row of it counts, and keys keep the order in
 * which they first come. The engine's `json_group_structure` would hold all rows in memory.
 */
export async function structureOf(engine: Engine, values: string): Promise<Structure> {
  const { chunks } = await engine.stream(
    `SELECT described FROM (SELECT json_structure(${shallowSql('v')}) AS described, row_number() OVER () AS place FROM (${values}))
    WHERE described <> '"NULL"' GROUP BY described ORDER BY min(place)`,
  );
  const byKind = new Map<JsonKind, Description>();
  for await (const chunk of chunks) {
    for (const text of chunk.getColumnValues(0)) {
      const own = parseDescription(String(text));
      // A single value differs from nothing, so this one is `{}`.
      const described = own === UNCLEAR ? {} : own;
      byKind.set(kindOf(described), merged(byKind.get(kindOf(described)), described));
    }
  }
  const parts: [JsonKind, Structure][] = [];
  for (const kind of KINDS) {
    const described = byKind.get(kind);
    if (described) parts.push([kind, await refine(engine, values, described)]);
  }
  const [only, ...others] = parts;
  return others.length > 0 ? { kind: 'mixed', parts } : (only?.[1] ?? { kind: 'null' });
}

/** What the values of several places are like, taken together. */
export function mergeStructures(all: readonly Structure[]): Structure {
  const singles = all.flatMap((each) =>
    each.kind === 'mixed' ? each.parts.map(([, part]) => part) : each,
  );
  const byKind = groupBy(singles, ({ kind }) => (kind === 'bare' ? 'struct' : kind));
  const parts = KINDS.flatMap((kind): [JsonKind, Structure][] => {
    const same = byKind.get(kind);
    if (!same) return [];
    const items = same.flatMap((each) => (each.kind === 'list' ? each.item : []));
    const members = same.flatMap((each) => (each.kind === 'struct' ? each.members : []));
    if (kind === 'list') return [[kind, { kind, item: mergeStructures(items) }]];
    if (kind !== 'struct' || members.length === 0) return [[kind, same[0]]];
    const merged = [...groupBy(members, ([key]) => key)].map(
      ([key, own]) => [key, mergeStructures(own.map(([, member]) => member))] as const,
    );
    return [[kind, { kind, members: merged }]];
  });
  const [only, ...others] = parts;
  return others.length > 0 ? { kind: 'mixed', parts } : (only?.[1] ?? { kind: 'null' });
}
