import type { Engine } from '../../../catalog/engine/engine.js';
import { stackedSql } from './survey.js';

/**
 * `1.10` and `1.1` in one file are two codes, which one double cannot keep apart. A program gives a
 * number one spelling, so a column whose texts are all in one style needs no search for such twins.
 */

export interface NumberStyle {
  /** A condition on a text that is known to be a number. */
  holds(x: string): string;
  /** A JavaScript pattern for some of the texts that have the style and fit a double. */
  readonly plainForm: string;
}

const WHOLE = String.raw`(?:[1-9]\d*|0)`;
const EXPONENT = String.raw`(?:[eE][+-]\d\d?)?`;

/** Spelled out, since a counted repeat takes half as long again. */
const atMost = (count: number, set: string) => `(?!${set.repeat(count + 1)})`;

/** Every number of up to 15 digits comes back from its double. */
const SHORT = atMost(15, String.raw`[\d.]`);

/**
 * Up to 17 digits, most of them decimals. To prove each of those takes longer than to load it, so
 * it is taken for a printed double in a column whose first rows are.
 */
const PRINTED = String.raw`(?:${SHORT}|(?=\d{1,7}\.)(?:${atMost(18, '[\\d.]')}|(?=0\.0{1,6}[1-9]\d{0,16}(?!\d))))`;

export const doubleForm = (fraction: string, isPrinted: boolean) =>
  `-?${isPrinted ? PRINTED : SHORT}${WHOLE}${fraction}${EXPONENT}`;

/** The style that all of a column's texts have, if they have one. */
export async function stylesOf(engine: Engine, rows: string, columns: readonly string[]) {
  if (columns.length === 0) return [];
  const scale = (x: string) => `if(contains(${x}, '.'), strlen(${x}) - instr(${x}, '.'), 0)`;
  const found = await engine.rows(`SELECT min(${scale('x')}), max(${scale('x')}),
      bool_or(contains(x, '.') AND suffix(x, '0')), bool_or(suffix(x, '0') AND ${scale('x')} > 1),
      count_if(strlen(x) > 16) * 10 > count(x), bool_or(suffix(x, '.'))
    FROM (SELECT place, trim(x) AS x FROM (${stackedSql(rows, columns)}))
    GROUP BY place ORDER BY place`);
  return found.map(
    ([least, most, hasZero, hasPadding, hasLong, endsInPoint]): NumberStyle | undefined => {
      const style = (fraction: string, holds: NumberStyle['holds']) => ({
        plainForm: doubleForm(fraction, hasLong === true),
        holds,
      });
      if (endsInPoint) return undefined;
      if (!hasZero && Number(least) === 0)
        return style(
          String.raw`(?:\.\d*[1-9])?`,
          (x) => `NOT (contains(${x}, '.') AND (suffix(${x}, '0') OR suffix(${x}, '.')))`,
        );
      if (hasPadding && least === most)
        return style(
          String.raw`\.${'\\d'.repeat(Number(most))}`,
          (x) => `${scale(x)} = ${Number(most)}`,
        );
      if (hasPadding || Number(least) === 0) return undefined;
      return style(
        String.raw`\.(?:\d*[1-9]|0)`,
        (x) => `(${scale(x)} = 1 OR ${scale(x)} > 1 AND NOT suffix(${x}, '0'))`,
      );
    },
  );
}

/** By the columns' places: two spellings that one file has of a number. Many exports spell zero apart. */
export async function findTwins(
  engine: Engine,
  rows: string,
  columns: readonly string[],
  file: string,
) {
  if (columns.length === 0) return new Map<number, string[]>();
  const found = await engine.rows(String.raw`SELECT place, min(twins) FROM (
      SELECT place, min(x) || ' ' || max(x) AS twins
      FROM (SELECT place, file, trim(x) AS x FROM (${stackedSql(rows, columns, file)}))
      WHERE regexp_full_match(x, '-?[\d.]*[1-9][\d.]*')
      GROUP BY place, file, CASE WHEN contains(x, '.') THEN rtrim(rtrim(x, '0'), '.') ELSE x END
      HAVING min(x) <> max(x))
    GROUP BY place`);
  return new Map(found.map(([place, twins]) => [Number(place), String(twins).split(' ')]));
}
