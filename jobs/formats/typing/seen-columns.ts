import * as duck from '@duckdb/node-api';
import { memberSql } from '../../../catalog/engine/engine-values.js';
import type { Engine, EngineColumn } from '../../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { packBy } from '../../../config/collections.js';
import {
  isFloating,
  isList,
  isMap,
  isNumber,
  isStruct,
  isText,
  partsOf,
} from '../../frame/types.js';
import { isBlank, unifyColumns, unionSql, widenedSql } from '../../frame/unify.js';
import { named, type Selectable } from '../../frame/values.js';
import type { ReadRequest } from '../reader.js';
import { FIRST_ROWS, firstRowsSql, isNullWord, NULL_WORDS, trimmedSql } from './survey.js';

/** What some files say about the types of their columns, in a form that merges with what others say. */

type Type = duck.DuckDBType;

/** Names from a column down, with `element` or `value` for a list's or a map's. */
export type Path = readonly string[];

export interface Places {
  /** Those without any value. */
  readonly blank?: readonly Path[];
  /** Those of JSON's that have only `{}`. */
  readonly bare?: readonly Path[];
  /** Those of text with whole numbers that a double would round. */
  readonly exact?: readonly Path[];
}

export interface Seen extends Places {
  readonly columns: readonly EngineColumn[];
}

/** Whether the types are the file's own, or were found from cells of text or from JSON. */
export type Origin = 'typed' | 'cells' | 'json';

interface Place {
  readonly path: Path;
  readonly type: Type;
  /** SQL for a row's value there or, below a list or a map, for a list of all of its values. */
  readonly sql: string;
  readonly isListed: boolean;
}

const TESTS_PER_PASS = 500;
/** Below this, only leaves are looked at: the tests of a deep value take long to plan. */
const MAX_LEVELS = 8;

const atEach = ({ sql, isListed }: Place, step: (x: string) => string) =>
  isListed ? `list_transform(${sql}, lambda item: ${step('item')})` : step(sql);

const anySql = (place: Place, test: (x: string) => string) =>
  `bool_or(${place.isListed ? `list_bool_or(${atEach(place, test)})` : test(place.sql)})`;

function placesIn(place: Place): Place[] {
  const { path, type, isListed } = place;
  const inner = partsOf(type).flatMap((part, index) => {
    const below = { path: [...path, part.name], type: part.type };
    if (isStruct(type))
      return placesIn({ ...below, isListed, sql: atEach(place, (x) => memberSql(x, index)) });
    if (!isList(type) && !(isMap(type) && index === 1)) return [];
    const lists = isMap(type) ? atEach(place, (x) => `map_values(${x})`) : place.sql;
    return placesIn({ ...below, isListed: true, sql: isListed ? `flatten(${lists})` : lists });
  });
  return path.length > MAX_LEVELS && inner.length > 0 ? inner : [place, ...inner];
}

/** What is sought at a place. If no row has it, the place is noted as `unless`; else as `then`. */
function testsOf({ type }: Place, origin: Origin) {
  const tests: { test: (x: string) => string; unless?: keyof Places; then?: keyof Places }[] = [];
  if (origin === 'cells' && isText(type))
    tests.push({ test: (x) => `NOT ${isNullWord(trimmedSql(x), NULL_WORDS)}`, unless: 'blank' });
  else tests.push({ test: (x) => `${x} IS NOT NULL`, unless: 'blank' });
  if (origin === 'json' && isText(type))
    tests.push({ test: (x) => `${x} <> '{}'`, unless: 'bare' });
  if (origin !== 'typed' && isNumber(type) && !isFloating(type))
    tests.push({ test: (x) => `abs(${x}::DOUBLE) >= 2 ** 53`, then: 'exact' });
  return tests;
}

/** The first rows answer for most places. All rows are read for the rest. */
export async function seeColumns(engine: Engine, sql: string, origin: Origin): Promise<Seen> {
  const columns = await engine.describe(sql);
  const all = columns
    .flatMap(({ name, type }) =>
      placesIn({ path: [name], type, sql: quoteIdentifier(name), isListed: false }),
    )
    .flatMap((place) => testsOf(place, origin).map((test) => ({ ...test, place, isFound: false })));
  for (const rows of [firstRowsSql(sql), sql]) {
    let count = 0;
    for (const some of packBy(
      all.filter(({ isFound }) => !isFound),
      TESTS_PER_PASS,
      () => 1,
    )) {
      const anys = some.map(({ place, test }) => anySql(place, test));
      const [[rowCount, ...found] = []] = await engine.rows(
        `SELECT count(*), ${anys.join(', ')} FROM (${rows})`,
      );
      for (const [index, each] of some.entries()) each.isFound = found[index] === true;
      count = Number(rowCount);
    }
    if (count < FIRST_ROWS) break;
  }
  const noted = (kind: keyof Places) =>
    all
      .filter((each) => (each.isFound ? each.then : each.unless) === kind)
      .map(({ place }) => place.path);
  const blank = noted('blank');
  const blanks = new Set(blank.map((path) => JSON.stringify(path)));
  const bare = noted('bare').filter((path) => !blanks.has(JSON.stringify(path)));
  return { columns, blank, bare, exact: noted('exact') };
}

function withParts(type: Type, parts: readonly EngineColumn[]): Type {
  const [first = type, second = type] = parts.map((part) => part.type);
  if (isList(type)) return duck.LIST(first);
  if (isMap(type)) return duck.MAP(first, second);
  const names = parts.map(({ name }) => name);
  return isStruct(type)
    ? new duck.DuckDBStructType(
        names,
        parts.map((part) => part.type),
      )
    : type;
}

/** The columns with another type at each of some paths that they have. */
export function changedAt(
  columns: readonly EngineColumn[],
  paths: readonly Path[] = [],
  change: (type: Type) => Type,
): readonly EngineColumn[] {
  if (paths.length === 0) return columns;
  return columns.map(({ name, type }) => {
    const below = paths.filter(([top]) => top?.toLowerCase() === name.toLowerCase());
    if (below.some(({ length }) => length === 1)) return { name, type: change(type) };
    const parts = changedAt(
      partsOf(type),
      below.map((path) => path.slice(1)),
      change,
    );
    return { name, type: below.length > 0 ? withParts(type, parts) : type };
  });
}

const NO_MEMBERS = new duck.DuckDBStructType([], []);

const withValues = ({ columns, blank, bare }: Seen) =>
  changedAt(
    changedAt(columns, bare, () => NO_MEMBERS),
    blank,
    () => duck.SQLNULL,
  );

/** What no file has a value for gets the type that the files give it, or else is text. */
function filled(seen: Type, given: Type = duck.VARCHAR): Type {
  if (isBlank(seen)) return isBlank(given) ? duck.VARCHAR : given;
  if (isStruct(seen) && partsOf(seen).length === 0) return duck.VARCHAR;
  const isAlike = seen.typeId === given.typeId;
  return withParts(seen, filledColumns(partsOf(seen), isAlike ? partsOf(given) : []));
}

function filledColumns(seen: readonly EngineColumn[], given: readonly EngineColumn[]) {
  const all = [...given, ...seen.filter(({ name }) => !named(given, name))];
  return all.map(({ name }) => ({
    name,
    type: filled(named(seen, name)?.type ?? duck.SQLNULL, named(given, name)?.type),
  }));
}

/** The columns of all, each where it first comes, in a type that holds all of its values. */
export function mergeSeen(all: readonly Seen[], { choices = false } = {}): readonly EngineColumn[] {
  const merged = filledColumns(
    unifyColumns(all.map(withValues), choices),
    unifyColumns(
      all.map(({ columns }) => columns),
      false,
    ),
  );
  const exact = all.flatMap((seen) => seen.exact ?? []);
  return changedAt(merged, exact, (type) =>
    type.typeId === duck.DuckDBTypeId.DOUBLE ? duck.VARCHAR : type,
  );
}

/** The rows of files that give their own types. Only where those differ are any rows looked at. */
export async function unionOfFiles(
  engine: Engine,
  sides: readonly Selectable[],
  { choices, declared = [] }: Pick<ReadRequest, 'choices' | 'declared'>,
): Promise<string> {
  const types = new Map<string, string>();
  const differs = ({ name, type }: EngineColumn) => {
    const known = types.get(name.toLowerCase()) ?? type.toString();
    return types.set(name.toLowerCase(), known).get(name.toLowerCase()) !== type.toString();
  };
  if (!sides.some(({ columns }) => columns.some(differs))) return unionSql(sides, { choices });
  const seen: (Seen & Selectable)[] = [];
  for (const { from } of sides)
    seen.push({ from, ...(await seeColumns(engine, `FROM ${from}`, 'typed')) });
  const texts = declared.flatMap(({ name, type }) => (type.kind === 'string' ? [[name]] : []));
  const columns = changedAt(mergeSeen(seen, { choices }), texts, () => duck.VARCHAR);
  const parts = seen.map((side) => widenedSql({ ...side, columns: withValues(side) }, columns));
  return parts.join('\nUNION ALL ');
}
