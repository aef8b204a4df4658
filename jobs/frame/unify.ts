import * as duck from '@duckdb/node-api';
import { raiseSql } from '../../catalog/engine/engine-errors.js';
import { mapEntriesSql, mapListSql } from '../../catalog/engine/engine-values.js';
import type { EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import {
  isChoice,
  isFloating,
  isList,
  isMap,
  isNumber,
  isStruct,
  isText,
  memberName,
  partsOf,
  typeName,
  typeSql,
} from './types.js';
import {
  byMemberSql,
  columnsOf,
  type Member,
  membersOf,
  named,
  packSql,
  type Selectable,
  selectSql,
  type Value,
} from './values.js';

/**
 * The one rule for merging types: of frames, of files in a load, and of a crawled table's files. The
 * engine's own UNION would round, or turn all to text.
 */

type Type = duck.DuckDBType;

/** Digits before and after the point. */
function digitsOf(type: Type): [number, number] {
  if (type.typeId === duck.DuckDBTypeId.DECIMAL) return [type.width - type.scale, type.scale];
  return [{ int: 10, long: 19 }[memberName(type)] ?? 38, 0];
}

const WIDER: Record<string, Type | undefined> = {
  'date,timestamp': duck.TIMESTAMP,
  'timestamp,timestamp': duck.TIMESTAMP,
  'date,timestamp_ns': duck.TIMESTAMP_NS,
  'timestamp,timestamp_ns': duck.TIMESTAMP_NS,
  'string,string': duck.VARCHAR,
};

/** The type of a place without any value, which says nothing about the type of the others. */
export const isBlank = (type: Type) => type.typeId === duck.DuckDBTypeId.SQLNULL;

const hasBlank = (type: Type): boolean =>
  isBlank(type) || partsOf(type).some((part) => hasBlank(part.type));

/** One type that holds the values of both, if there is one other than a choice. */
function widest(a: Type, b: Type, choices: boolean): Type | undefined {
  if (isBlank(a) || isBlank(b)) return isBlank(a) ? b : a;
  if (isStruct(a) && isStruct(b)) {
    const members = unifyColumns([partsOf(a), partsOf(b)], choices);
    return new duck.DuckDBStructType(
      members.map(({ name }) => name),
      members.map(({ type }) => type),
    );
  }
  if (isList(a) && isList(b)) return duck.LIST(unify(a.valueType, b.valueType, choices));
  if (isMap(a) && isMap(b)) {
    const key = widest(a.keyType, b.keyType, choices);
    return key && duck.MAP(key, unify(a.valueType, b.valueType, choices));
  }
  if (typeSql(a) === typeSql(b)) return a;
  const names = [a, b].map(memberName).sort().join();
  if (WIDER[names]) return WIDER[names];
  if (!isNumber(a) || !isNumber(b)) return undefined;
  if (isFloating(a) || isFloating(b)) return duck.DOUBLE;
  if (!names.includes('decimal')) return names === 'int,int' ? duck.INTEGER : duck.BIGINT;
  const [[wholeA, scaleA], [wholeB, scaleB]] = [digitsOf(a), digitsOf(b)];
  const scale = Math.max(scaleA, scaleB);
  return duck.DECIMAL(Math.min(38, Math.max(wholeA, wholeB) + scale), scale);
}

const alternativesOf = (type: Type) =>
  isChoice(type) ? partsOf(type).map((part) => part.type) : [type];

function unify(a: Type, b: Type, choices: boolean): Type {
  const members: Type[] = [];
  for (const type of [a, b].flatMap(alternativesOf)) {
    const index = members.findIndex((member) => widest(member, type, choices));
    const merged = members[index] && widest(members[index], type, choices);
    if (merged) members[index] = merged;
    else members.push(type);
  }
  const [only = a] = members;
  if (members.length === 1) return only;
  return choices ? new duck.DuckDBUnionType(members.map(memberName), members) : duck.VARCHAR;
}

/** Text, where no other type holds the values of all. */
export const commonType = (types: Iterable<Type>) =>
  [...types].reduce((a, b) => unify(a, b, false), duck.SQLNULL);

export function unifyColumns(
  sides: readonly (readonly EngineColumn[])[],
  choices: boolean,
): EngineColumn[] {
  const all = new Map<string, EngineColumn>();
  for (const { name, type } of sides.flat()) {
    const known = all.get(name.toLowerCase());
    const own = choices ? type : withoutChoices(type);
    all.set(name.toLowerCase(), {
      name: known?.name ?? name,
      type: known ? unify(known.type, type, choices) : own,
    });
  }
  return [...all.values()];
}

function withoutChoices(type: Type): Type {
  if (isChoice(type)) return duck.VARCHAR;
  if (isList(type)) return duck.LIST(withoutChoices(type.valueType));
  if (isMap(type)) return duck.MAP(type.keyType, withoutChoices(type.valueType));
  return isStruct(type)
    ? new duck.DuckDBStructType(type.entryNames, type.entryTypes.map(withoutChoices))
    : type;
}

function widenMembers(members: readonly Member[], to: readonly EngineColumn[], depth: number) {
  return to.map(({ name, type }) => {
    const member = named(members, name);
    return { name, sql: member ? widen(member, type, depth) : `NULL::${typeSql(type)}` };
  });
}

function widen(value: Value | Member, to: Type, depth: number): string {
  const { sql, type } = value;
  if (isBlank(type)) return `NULL::${typeSql(to)}`;
  if (typeSql(type) === typeSql(to) && !hasBlank(type)) return sql;
  if (isChoice(type)) return byMemberSql(value, (member) => widen(member, to, depth));
  if (isChoice(to)) {
    const member = partsOf(to).find((part) => widest(part.type, type, true)) ?? { name: '', type };
    const tagged = `union_value(${quoteIdentifier(member.name)} := ${widen(value, member.type, depth)})`;
    return `(CASE WHEN ${sql} IS NOT NULL THEN ${tagged}::${typeSql(to)} END)`;
  }
  if (isText(to)) return partsOf(type).length > 0 ? `to_json(${sql})::VARCHAR` : `${sql}::VARCHAR`;
  if (isStruct(to)) return packSql(widenMembers(membersOf(value), partsOf(to), depth), sql);
  if (isList(type) && isList(to))
    return mapListSql(sql, depth, (item) =>
      widen({ sql: item, type: type.valueType }, to.valueType, depth + 1),
    );
  if (isMap(type) && isMap(to))
    return mapEntriesSql(sql, depth, (key, item) => [
      widen({ sql: key, type: type.keyType }, to.keyType, depth + 1),
      widen({ sql: item, type: type.valueType }, to.valueType, depth + 1),
    ]);
  const cast = `${sql}::${typeSql(to)}`;
  const mayRound = isFloating(to) && !/^(int|float)$/.test(memberName(type));
  if (!mayRound && !/^(decimal|timestamp_ns)$/.test(memberName(to))) return cast;
  const tried = `TRY_CAST(${sql} AS ${typeSql(to)})`;
  const misfit = mayRound
    ? ' would be rounded among the doubles of the other rows'
    : ` does not fit the ${typeName(to)} of the other rows`;
  const where = 'name' in value ? `, in ${value.name}` : '';
  const problem = `'The ${typeName(type)} ' || ${sql} || ${quoteString(misfit + where)}`;
  const fails = mayRound
    ? `TRY_CAST(${cast} AS ${typeSql(type)}) IS DISTINCT FROM ${sql}`
    : `${tried} IS NULL AND ${sql} IS NOT NULL`;
  return `(CASE WHEN ${fails} THEN ${raiseSql('VALUE_DOES_NOT_FIT', problem)} ELSE ${cast} END)`;
}

/** The first of two values that is not null. Beside a double, a long is not rounded. */
export function coalesceSql(a: Value, b: Value): string {
  const type = isNumber(a.type) && isNumber(b.type) ? widest(a.type, b.type, false) : undefined;
  const [first, second] = [a, b].map((value) => (type ? widen(value, type, 0) : value.sql));
  return `coalesce(${first}, ${second})`;
}

/** Each side as a query with the columns of all. Without `choices`, a field of several types is text. */
export function alignedSql(sides: readonly Selectable[], { choices = false } = {}): string[] {
  const columns = unifyColumns(
    sides.map((side) => side.columns),
    choices,
  );
  return sides.map((side) => widenedSql(side, columns));
}

export const widenedSql = (side: Selectable, columns: readonly EngineColumn[]) =>
  selectSql(widenMembers(columnsOf(side), columns, 0), side);

export const unionSql = (sides: readonly Selectable[], options?: { choices?: boolean }) =>
  alignedSql(sides, options).join('\nUNION ALL ');
