import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { equalSql } from '../frame/convert.js';
import { replaceAt, valueAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import { isChoice, isText, typeName, typeSql } from '../frame/types.js';
import { columnsOf, type Member, named, type Output, selectSql } from '../frame/values.js';
import { pathsOption, somePathsOption } from './transform.js';

export const keyOptions = {
  keys: somePathsOption,
  otherKeys: pathsOption
    .optional()
    .describe('The fields of the other frame, if it calls them otherwise'),
};

interface Keys {
  readonly keys: readonly string[];
  readonly otherKeys?: readonly string[];
}

export function keyPairs(
  left: Rows,
  right: Rows,
  { keys, otherKeys = keys }: Keys,
): [Member, Member][] {
  if (otherKeys.length !== keys.length)
    throw new FirnError('INVALID_ARGUMENT', 'keys and otherKeys must be equally many');
  return keys.map((key, index) => {
    const [own, other] = [valueAt(left, key), valueAt(right, otherKeys[index] ?? key)];
    // The engine would cast the text, so that "007" matched 7, or fail on the first word.
    if (isChoice(own.type) || isChoice(other.type) || isText(own.type) !== isText(other.type)) {
      const problem = `The key ${key} is a ${typeName(own.type)} in one frame and a ${typeName(other.type)} in the other`;
      throw new FirnError('INVALID_ARGUMENT', `${problem}; give both one type first`);
    }
    return [own, other];
  });
}

/** A key of only nulls matches nothing whatever its type, so it takes that of the other frame's. */
export async function withoutEmptyKeys(
  stage: Stage,
  left: Rows,
  right: Rows,
  { keys, otherKeys = keys }: Keys,
): Promise<[Rows, Rows]> {
  const frames: [Rows, Rows] = [left, right];
  if (otherKeys.length !== keys.length) return frames;
  for (const [index, key] of keys.entries()) {
    const paths = [key, otherKeys[index] ?? key] as const;
    const values = [valueAt(frames[0], paths[0]), valueAt(frames[1], paths[1])] as const;
    if (isText(values[0].type) === isText(values[1].type)) continue;
    // The text comes first, since that is what a reader makes of nulls.
    for (const side of isText(values[0].type) ? ([0, 1] as const) : ([1, 0] as const)) {
      const rows = frames[side];
      const some = await stage.query(
        `SELECT 1 FROM ${rows.from} WHERE ${values[side].sql} IS NOT NULL LIMIT 1`,
      );
      if (some.length > 0) continue;
      const nothing = `NULL::${typeSql(values[side === 0 ? 1 : 0].type)}`;
      frames[side] = await stage.define(selectSql(replaceAt(rows, paths[side], nothing), rows));
      break;
    }
  }
  return frames;
}

function aliased(stage: Stage, rows: Rows, keys: readonly Member[]) {
  const selected: Output[] = [];
  const alias = (member: Member): Member => {
    const name = stage.name('column');
    selected.push({ name, sql: member.sql });
    return { ...member, sql: name };
  };
  const members = { columns: columnsOf(rows).map(alias), keys: keys.map(alias) };
  return { ...members, from: `(${selectSql(selected, rows)})` };
}

const isColumn = ({ name, sql }: Member) => sql === quoteIdentifier(name);

/** Both frames under names of their own, with their keys as columns, so that no name is ambiguous. */
export function sidesOf(stage: Stage, leftRows: Rows, rightRows: Rows, keys: Keys) {
  const pairs = keyPairs(leftRows, rightRows, keys);
  const [leftKeys, rightKeys] = [pairs.map(([own]) => own), pairs.map(([, other]) => other)];
  const [left, right] = [aliased(stage, leftRows, leftKeys), aliased(stage, rightRows, rightKeys)];
  const on = left.keys.map((key, index) => equalSql(key, right.keys[index] ?? key)).join(' AND ');
  /** Columns that are a key in both frames, under one name. */
  const shared = pairs.flatMap(([own, other]) =>
    isColumn(own) && isColumn(other) && named([other], own.name) ? own : [],
  );
  return { left, right, on, shared, rightKeyColumns: rightKeys.filter(isColumn) };
}
