import type { Engine } from '../../../catalog/engine/engine.js';
import { FirnError } from '../../../config/errors.js';
import type { Conventions } from '../reader.js';
import { markNumbersSql } from './exact-numbers.js';
import { chooseTypes } from './leaf-types.js';
import { type Place, Shaper, type Shaping } from './shaper.js';
import { parsedSql, valueSql } from './shapes.js';
import { type JsonFiles, typeSpelledDates } from './spelled-dates.js';
import { pointer, type Structure, structureOf } from './structure.js';

/** Every leaf is first read as text, so that no number is rounded before its type is known. */

export interface JsonTyping extends Shaping, Pick<Place, 'declared' | 'hint'> {
  /** For files. Their query has the column `file`, which the result's must have too. */
  readonly files?: JsonFiles;
}

export interface TypedJson {
  readonly structure: Structure;
  readonly conventions?: Conventions;
  /** Two steps, so that the caller can parse each value once, in a subquery. */
  parse(json: string): string;
  convert(parsed: string): string;
}

async function refuseTwoSpellings(
  engine: Engine,
  rows: string,
  shaper: Shaper,
  typing: JsonTyping,
) {
  for (const { at, spellings } of shaper.folded) {
    const { rows: within, sql } = at();
    const present = spellings.map((key) => `json_exists(${sql}, ${pointer(key)})`);
    const [[file, ...has] = []] = await engine.rows(`SELECT file, ${present.join(', ')}
      FROM (${within?.(rows) ?? rows}) WHERE ${present.map((each) => `${each}::INTEGER`).join(' + ')} > 1 LIMIT 1`);
    if (file === undefined) continue;
    const keys = spellings.filter((_, index) => has[index]).map((key) => JSON.stringify(key));
    const place = await typing.files?.lineWith(keys, Number(file));
    const problem = `One object${place ? ` (${place})` : ''} has the keys ${keys.join(' and ')}, which differ only in case`;
    throw new FirnError('INVALID_INPUT', `${problem}; rename one, or declare the object a map`);
  }
}

/** Finds the type of all the JSON values in the column `v` of a query. */
export async function typeJson(
  engine: Engine,
  values: string,
  typing: JsonTyping,
  known?: Structure,
): Promise<TypedJson> {
  const { declared, hint, files } = typing;
  const structure = known ?? (await structureOf(engine, values));
  const shaper = new Shaper(typing);
  const root = {
    at: () => ({ sql: 'parsed' }),
    path: [],
    names: [],
    nesting: { levels: 0, lists: 0 },
  };
  const shape = shaper.shape(structure, { ...root, declared, hint });
  if (shaper.hasEmptyKey) {
    const place = await files?.lineWith(['"":']);
    const problem = `An object${place ? ` (${place})` : ''} has an empty key`;
    throw new FirnError('INVALID_INPUT', `${problem}; name it, or declare the object a map`);
  }
  const rows = `SELECT ${parsedSql('v', shape)} AS parsed, ${files ? 'file' : '0 AS file'} FROM (${values})`;
  await refuseTwoSpellings(engine, rows, shaper, typing);
  await chooseTypes(engine, rows, shaper.leaves);
  const conventions = files && (await typeSpelledDates(engine, rows, shaper.leaves, files));
  shaper.isMarked = shaper.needsDigits;
  return {
    structure,
    conventions,
    parse: (json) => parsedSql(shaper.isMarked ? markNumbersSql(json) : json, shape),
    convert: (parsed) => valueSql(shape, parsed, 0),
  };
}
