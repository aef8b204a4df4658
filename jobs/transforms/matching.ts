import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { valueAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { sqlOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { addColumnsSql, bracketed } from '../frame/values.js';
import { idOptions, IF_INCREMENTAL, storeWithIds } from './ids.js';
import { nameOption, somePathsOption, transform } from './transform.js';

/** About a minute's work. */
const MAX_PAIRS = 200_000_000;

/** Without case, accents or punctuation. */
const plainSql = (x: string) =>
  String.raw`nullif(trim(regexp_replace(lower(strip_accents(${x}::VARCHAR)), '[^\pL\pN]+', ' ', 'g')), '')`;

/** Words are also compared in order of the alphabet, so that "Smith, Jo" is near "Jo Smith". */
const similaritySql = (index: number) =>
  `greatest(jaro_winkler_similarity(a.text${index}, b.text${index}), jaro_winkler_similarity(a.sorted${index}, b.sorted${index}))`;

/** Gives each row the least id that a chain of matches leads to. Following ids halves the chains. */
async function groupsOf(stage: Stage, pairs: Rows): Promise<Rows> {
  const edges = `(SELECT a, b FROM ${pairs.from} UNION ALL SELECT b, a FROM ${pairs.from})`;
  let groups = await stage.store(
    `SELECT a AS id, least(a, min(b)) AS head FROM ${edges} GROUP BY a`,
  );
  for (let before: unknown; ;) {
    const [[total] = []] = await stage.query(`SELECT sum(head) FROM ${groups.from}`);
    if (total === before) return groups;
    before = total;
    groups =
      await stage.store(`SELECT e.a AS id, least(min(near.head), min(far.head), min(own.head)) AS head FROM ${edges} AS e
      JOIN ${groups.from} AS own ON own.id = e.a JOIN ${groups.from} AS near ON near.id = e.b
      JOIN ${groups.from} AS far ON far.id = own.head GROUP BY e.a`);
  }
}

export const findMatches = transform({
  name: 'FindMatches',
  description:
    'Adds a number that rows share if their texts are alike, directly or through other rows',
  options: z.object({
    paths: somePathsOption.describe(
      'The fields to compare. Those that are null in either row do not count',
    ),
    threshold: z
      .number()
      .gt(0)
      .max(1)
      .default(0.9)
      .describe('The least mean Jaro-Winkler similarity of a match'),
    blockBy: z
      .array(sqlOption)
      .readonly()
      .default([])
      .describe('Only rows that agree in these, such as `zip`, are compared'),
    name: nameOption.default('match_id'),
    ...idOptions(IF_INCREMENTAL),
  }),
  main: 'paths',
  keepsRows: true,
  async build(stage, { paths, threshold, blockBy, name, ...ids }, input) {
    const numbering = { ...ids, counter: `FindMatches ${name.toLowerCase()}` };
    const { stored: rows, id } = await storeWithIds(stage, `FROM ${input.from}`, numbering);
    const texts = paths.flatMap((path, index) => {
      const text = plainSql(valueAt(input, path).sql);
      return [
        `${text} AS text${index}`,
        `array_to_string(list_sort(string_split(${text}, ' ')), ' ') AS sorted${index}`,
      ];
    });
    const block = `row(${['true', ...blockBy.map(bracketed)].join(', ')})::VARCHAR`;
    const keyed = await stage.store(
      `SELECT ${id} AS id, ${block} AS block, ${texts.join(', ')} FROM ${rows.from}`,
    );
    const [[work] = []] = await stage.query(
      `SELECT sum(n * (n - 1) // 2) FROM (SELECT count(*)::HUGEINT AS n FROM ${keyed.from} GROUP BY block)`,
    );
    if (Number(work) > MAX_PAIRS)
      throw new FirnError(
        'LIMIT_EXCEEDED',
        `It would compare ${Number(work)} pairs of rows; narrow them with blockBy`,
      );

    const mean = `list_avg([${paths.map((_, index) => similaritySql(index)).join(', ')}])`;
    const pairs = await stage.store(`SELECT a.id AS a, b.id AS b FROM ${keyed.from} AS a
      JOIN ${keyed.from} AS b ON a.block = b.block AND a.id < b.id WHERE ${mean} >= ${threshold}`);
    const [member, head] = [stage.name('member'), stage.name('head')];
    const from = `${rows.from} LEFT JOIN ${(await groupsOf(stage, pairs)).from} AS groups(${member}, ${head}) ON ${member} = ${id}`;
    return `${addColumnsSql({ ...input, from }, { name, sql: `coalesce(${head}, ${id})` })} ORDER BY ${id}`;
  },
});
