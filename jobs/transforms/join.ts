import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { pathOf, valueAt } from '../frame/paths.js';
import { coalesceSql } from '../frame/unify.js';
import { named, type Output, selectList } from '../frame/values.js';
import { keyOptions, sidesOf, withoutEmptyKeys } from './keys.js';
import { nameOption, transform } from './transform.js';

const prefixed = (taken: readonly Output[], prefix: string) => (member: Output) =>
  named(taken, member.name) ? { ...member, name: prefix + member.name } : member;

const JOINS = {
  inner: 'INNER',
  left: 'LEFT',
  right: 'RIGHT',
  outer: 'FULL',
  semi: 'SEMI',
  anti: 'ANTI',
};

const prefix = nameOption
  .default('right_')
  .describe('For columns of the other frame whose names are taken');

export const join = transform({
  name: 'Join',
  description:
    'Pairs rows whose keys are equal. A key of the same name appears once, and a null key matches nothing',
  options: z.object({
    ...keyOptions,
    how: z.enum(['inner', 'left', 'right', 'outer', 'semi', 'anti']).default('inner'),
    prefix,
  }),
  main: 'keys',
  inputs: 'another',
  async build(stage, options, first, second) {
    const [leftRows, rightRows] = await withoutEmptyKeys(stage, first, second, options);
    const { how } = options;
    const { left, right, on, shared } = sidesOf(stage, leftRows, rightRows, options);
    const own = left.columns.map((column) => {
      const other =
        named(shared, column.name) &&
        (how === 'right' || how === 'outer') &&
        named(right.columns, column.name);
      return other ? { ...column, sql: coalesceSql(column, other) } : column;
    });
    const added =
      how === 'semi' || how === 'anti'
        ? []
        : right.columns.filter(({ name }) => !named(shared, name));
    return `SELECT ${selectList([...own, ...added.map(prefixed(own, options.prefix))])} FROM ${left.from} ${JOINS[how]} JOIN ${right.from} ON ${on}`;
  },
});

export const lookup = transform({
  name: 'Lookup',
  description:
    'Adds columns from the one row of another frame that has the same key, or nulls. A key that repeats there is an error',
  options: z.object({
    ...keyOptions,
    columns: z.array(nameOption).readonly().optional().describe('The default is all but its keys'),
    prefix,
  }),
  main: 'keys',
  inputs: 'another',
  keepsRows: true,
  async build(stage, options, first, second) {
    const [leftRows, rightRows] = await withoutEmptyKeys(stage, first, second, options);
    const { left, right, on, rightKeyColumns } = sidesOf(stage, leftRows, rightRows, options);
    const keys = right.keys.map(({ sql }) => sql);
    const [[twice] = []] =
      await stage.query(`SELECT concat_ws(', ', ${keys.join(', ')}) FROM ${right.from}
      WHERE ${keys.map((key) => `${key} IS NOT NULL`).join(' AND ')} GROUP BY ${keys.join(', ')} HAVING count(*) > 1 LIMIT 1`);
    if (twice !== undefined)
      throw new FirnError(
        'INVALID_INPUT',
        `The frame to look in has the key ${String(twice)} twice; drop its duplicates, or use a join`,
      );
    const wanted = options.columns?.map((name) => valueAt(rightRows, pathOf(name)));
    const added = right.columns.filter(({ name }) =>
      wanted ? named(wanted, name) : !named(rightKeyColumns, name),
    );
    return `SELECT ${selectList([...left.columns, ...added.map(prefixed(left.columns, options.prefix))])} FROM ${left.from} LEFT JOIN ${right.from} ON ${on}`;
  },
});
