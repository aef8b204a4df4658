import { z } from 'zod';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import { isText, typeSql } from '../frame/types.js';
import { alignedSql, unionSql } from '../frame/unify.js';
import { addColumnsSql, columnsOf, type Member, named, selectList } from '../frame/values.js';
import { keyOptions, keyPairs, sidesOf } from './keys.js';
import { transform } from './transform.js';

/** A column of only nulls is read as text, which is no reason for a choice. It takes the others' type. */
export async function withoutEmptyTexts(stage: Stage, sides: readonly Rows[]): Promise<Rows[]> {
  const isTypedElsewhere = ({ name, type }: Member) =>
    isText(type) && sides.some(({ columns }) => !isText(named(columns, name)?.type ?? type));
  const result: Rows[] = [];
  for (const side of sides) {
    const texts = columnsOf(side).filter(isTypedElsewhere);
    const counts = texts.map(({ sql }) => `count(${sql})`).join(', ');
    const [found = []] = counts ? await stage.query(`SELECT ${counts} FROM ${side.from}`) : [];
    const empty = texts.filter((_, index) => found[index] === 0n);
    const typed = ({ name }: Member) =>
      sides.flatMap(({ columns }) => named(columns, name) ?? []).find(({ type }) => !isText(type));
    const nulls = empty.map((column) => ({
      name: column.name,
      sql: `NULL::${typeSql((typed(column) ?? column).type)}`,
    }));
    result.push(nulls.length > 0 ? await stage.define(addColumnsSql(side, ...nulls)) : side);
  }
  return result;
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
  async build(stage, options, base, updates) {
    keyPairs(base, updates, options);
    const [oldSql = '', newSql = ''] = alignedSql(await withoutEmptyTexts(stage, [base, updates]), {
      choices: true,
    });
    const [older, newer] = [await stage.define(oldSql), await stage.define(newSql)];
    const { left, right, on } = sidesOf(stage, older, newer, options);
    return `SELECT ${selectList(left.columns)} FROM ${left.from} ANTI JOIN ${right.from} ON ${on} UNION ALL FROM ${newer.from}`;
  },
});
