import type { DuckDBType } from '@duckdb/node-api';
import { z } from 'zod';
import { mapListSql } from '../../catalog/engine/engine-values.js';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import { isList, isStruct, isText, partsOf, typeSql } from '../frame/types.js';
import { alignedSql, unionSql } from '../frame/unify.js';
import {
  columnsOf,
  type Member,
  membersOf,
  named,
  type Output,
  packSql,
  selectList,
  selectSql,
  type Value,
} from '../frame/values.js';
import { keyOptions, keyPairs, sidesOf, withoutEmptyKeys } from './keys.js';
import { transform } from './transform.js';

/** Is given a condition for whether a row has a text at some place, and says if none does. */
type IsEmpty = (hasText: string) => boolean;

/** The value with the type that `others` have wherever it has only null texts. Undefined if that is nowhere. */
function retyped(
  value: Value,
  others: readonly DuckDBType[],
  isEmpty: IsEmpty,
  depth: number,
): string | undefined {
  const { sql, type } = value;
  if (isStruct(type)) {
    const members = retypedMembers(
      membersOf(value),
      others.filter(isStruct).map(partsOf),
      isEmpty,
      depth,
    );
    return members && packSql(members, sql);
  }
  if (isList(type)) {
    const item = retyped(
      { sql: `item${depth}`, type: type.valueType },
      others.filter(isList).map(({ valueType }) => valueType),
      (hasText) => isEmpty(`list_bool_or(${mapListSql(sql, depth, () => hasText)})`),
      depth + 1,
    );
    return item && mapListSql(sql, depth, () => item);
  }
  const typed = isText(type) && others.find((other) => !isText(other));
  return typed && isEmpty(`${sql} IS NOT NULL`) ? `NULL::${typeSql(typed)}` : undefined;
}

function retypedMembers(
  members: readonly Member[],
  others: readonly Rows['columns'][],
  isEmpty: IsEmpty,
  depth = 0,
): Output[] | undefined {
  const changed = members.map((member) =>
    retyped(
      member,
      others.flatMap((each) => named(each, member.name)?.type ?? []),
      isEmpty,
      depth,
    ),
  );
  if (!changed.some(Boolean)) return undefined;
  return members.map(({ name, sql }, index) => ({ name, sql: changed[index] ?? sql }));
}

/** A field of only nulls is read as text, which is no reason for a choice. It takes the others' type. */
export async function withoutEmptyTexts(stage: Stage, sides: readonly Rows[]): Promise<Rows[]> {
  const result = [...sides];
  for (const [index, side] of sides.entries()) {
    const all = result.map(({ columns }) => columns);
    const tests: string[] = [];
    retypedMembers(columnsOf(side), all, (test) => tests.push(test) > 0);
    const anys = tests.map((test) => `bool_or(${test})`).join(', ');
    const [found = []] = anys ? await stage.query(`SELECT ${anys} FROM ${side.from}`) : [];
    const columns = retypedMembers(columnsOf(side), all, (test) => !found[tests.indexOf(test)]);
    if (columns) result[index] = await stage.define(selectSql(columns, side));
  }
  // A type that was taken from a second side may have empty texts of its own, which a third one types.
  const mayGoOn = sides.length > 2 && result.some((side, index) => side !== sides[index]);
  return mayGoOn ? withoutEmptyTexts(stage, result) : result;
}

export const union = transform({
  name: 'Union',
  description:
    'The rows of all frames. Fields are matched by name, and those whose types differ become choices',
  options: z.object({ distinct: z.boolean().default(false) }),
  inputs: 'others',
  async build(stage, { distinct }, ...sides) {
    const all = unionSql(await withoutEmptyTexts(stage, sides), { choices: true });
    return distinct ? `SELECT DISTINCT * FROM (${all})` : all;
  },
});

export const merge = transform({
  name: 'Merge',
  description: 'The rows of the other frame, and those of this one whose keys it lacks',
  options: z.object({ keys: keyOptions.keys }),
  main: 'keys',
  inputs: 'another',
  async build(stage, options, first, second) {
    const [base, updates] = await withoutEmptyKeys(stage, first, second, options);
    keyPairs(base, updates, options);
    const [oldSql = '', newSql = ''] = alignedSql(await withoutEmptyTexts(stage, [base, updates]), {
      choices: true,
    });
    const [older, newer] = [await stage.define(oldSql), await stage.define(newSql)];
    const { left, right, on } = sidesOf(stage, older, newer, options);
    return `SELECT ${selectList(left.columns)} FROM ${left.from} ANTI JOIN ${right.from} ON ${on} UNION ALL FROM ${newer.from}`;
  },
});
