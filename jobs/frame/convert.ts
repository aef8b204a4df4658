import { sqlType } from '../../catalog/engine/engine-types.js';
import { mapEntriesSql, mapListSql } from '../../catalog/engine/engine-values.js';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { isPrimitive, type Type, typeText } from '../../catalog/format/types.js';
import { checkedCast } from '../../catalog/table/write/checked-cast.js';
import { deepChecks } from '../../catalog/table/write/deep-cast.js';
import type { Check } from './bad-records.js';
import {
  fieldOf,
  isChoice,
  isFloating,
  isList,
  isMap,
  isStruct,
  isText,
  partsOf,
  typeSql,
} from './types.js';
import { byMemberSql, membersOf, named, packSql, type Value } from './values.js';

/** A conversion that never throws: `sql` is null where `fits` is false. */
export interface Conversion {
  readonly sql: string;
  /** Never null. Unset where every value fits. */
  readonly fits?: string;
}

const SHOWN_CHARACTERS = 100;

function allOf(conditions: readonly (string | undefined)[]): string | undefined {
  const given = conditions.filter((each) => each !== undefined);
  return given.length > 0 ? `(${given.join(' AND ')})` : undefined;
}

function convertNested(value: Value, to: Type, depth: number): Conversion | undefined {
  const { sql, type } = value;
  const checks = deepChecks(sql, type, to);
  if (checks) {
    const fits = allOf(checks.map(({ misfit }) => `${misfit} IS NULL`));
    return { sql: `(CASE WHEN ${fits ?? 'true'} THEN ${sql}::${sqlType(to)} END)`, fits };
  }
  const inner = (x: string, index: number, wanted: Type) =>
    convert({ sql: x, type: partsOf(type)[index]?.type ?? type }, wanted, depth + 1);
  const everyItem = (list: string, index: number, wanted: Type) =>
    inner('x', index, wanted).fits &&
    `coalesce(list_bool_and(${mapListSql(list, depth, (item) => inner(item, index, wanted).fits ?? 'true')}), true)`;
  if (isStruct(type) && to.kind === 'struct') {
    const members = membersOf(value);
    const fields = to.fields.map(({ name, type: wanted }) => {
      const member = named(members, name);
      return {
        name,
        ...(member
          ? convert(member, wanted, depth)
          : { sql: `NULL::${sqlType(wanted)}`, fits: undefined }),
      };
    });
    const homeless = members.filter(({ name }) => !named(to.fields, name));
    return {
      sql: packSql(fields, sql),
      fits: allOf([
        ...fields.map(({ fits }) => fits),
        ...homeless.map((each) => `${each.sql} IS NULL`),
      ]),
    };
  }
  if (isList(type) && to.kind === 'list') {
    const wanted = to.element.type;
    return {
      sql: mapListSql(sql, depth, (item) => inner(item, 0, wanted).sql),
      fits: everyItem(sql, 0, wanted),
    };
  }
  if (!isMap(type) || to.kind !== 'map') return undefined;
  const keysFit = everyItem(`map_keys(${sql})`, 0, to.key.type);
  const entries = mapEntriesSql(sql, depth, (key, item) => [
    inner(key, 0, to.key.type).sql,
    inner(item, 1, to.value.type).sql,
  ]);
  return {
    sql: keysFit ? `(CASE WHEN ${keysFit} THEN ${entries} END)` : entries,
    fits: allOf([keysFit, everyItem(`map_values(${sql})`, 1, to.value.type)]),
  };
}

/** A value fits only if it stays the same value. Nested values become text as JSON. */
export function convert(value: Value, to: Type, depth = 0): Conversion {
  const { sql, type } = value;
  const never = { sql: `NULL::${sqlType(to)}`, fits: `(${sql} IS NULL)` };
  if (isChoice(type)) {
    const fits = byMemberSql(value, (member) => convert(member, to, depth).fits ?? 'true');
    return {
      sql: byMemberSql(value, (member) => convert(member, to, depth).sql),
      fits: `coalesce(${fits}, true)`,
    };
  }
  if (to.kind === 'string' && partsOf(type).length > 0) return { sql: `to_json(${sql})::VARCHAR` };
  if (!isPrimitive(to)) return convertNested(value, to, depth) ?? never;
  const cast = checkedCast(sql, type, to);
  if (!cast) return never;
  if (cast.checks.length === 0 && cast.value === sql) return { sql };
  const holds = [`${cast.value} IS NOT NULL`, ...cast.checks].join(' AND ');
  return {
    sql: `(CASE WHEN ${holds} THEN ${cast.value} END)`,
    fits: `(${sql} IS NULL OR coalesce(${holds}, false))`,
  };
}

/** The engine's own `=` rounds a text to a whole number, and a long to a double, before it compares. */
export function equalSql(a: Value, b: Value): string {
  if (isText(a.type) !== isText(b.type)) {
    const [text, other] = isText(a.type) ? [a, b] : [b, a];
    const [field] = fieldOf({ name: '', type: other.type });
    if (field) return `${convert(text, field.type).sql} = ${other.sql}`;
  }
  const [floating, exact] = isFloating(a.type) ? [a, b] : [b, a];
  const equal = `${a.sql} = ${b.sql}`;
  if (!isFloating(floating.type) || isFloating(exact.type)) return equal;
  const to = fieldOf({ name: '', type: exact.type })[0]?.type;
  const cast = to?.kind === 'decimal' && checkedCast(floating.sql, floating.type, to);
  const value = cast ? cast.value : `TRY_CAST(${floating.sql} AS ${typeSql(exact.type)})`;
  return `${equal} AND ${value} = ${exact.sql}`;
}

/** SQL for the start of a sentence about a value. */
export const shownSql = (value: string, field: string) =>
  `'The value "' || left(${value}::VARCHAR, ${SHOWN_CHARACTERS}) || ${quoteString(`" of ${field}`)}`;

/** `shown` is the column that holds the value, where that lies in a list. */
export function misfitCheck(fails: string, shown: string, field: string, to: Type | string): Check {
  return {
    fails,
    problem: `${shownSql(shown, field)} || ${quoteString(` does not fit ${typeof to === 'string' ? to : typeText(to)}`)}`,
  };
}

export const checksFor = (
  { fits }: Conversion,
  value: Value,
  field: string,
  to: Type | string,
): Check[] => (fits ? [misfitCheck(`NOT ${fits}`, value.sql, field, to)] : []);
