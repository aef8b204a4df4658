import type { Engine } from '../../../catalog/engine/engine.js';
import type { Conventions, ReadRequest } from '../reader.js';
import { readingsFor } from '../typing/readings.js';
import { reportDoubt, settle, type SurveyedColumn, typedSql } from '../typing/settle.js';
import { firstRowsSql, survey } from '../typing/survey.js';
import { allFit, type Leaf } from './leaf-types.js';

/** Strings that are dates as people spell them are read by the rules for a column of CSV. */

export interface JsonFiles extends Pick<ReadRequest, 'options' | 'conventions' | 'undecided'> {
  /** Such as `a.json, line 3`, for the first line that has all of these texts. */
  readonly lineWith: (texts: readonly string[], file?: number) => Promise<string | undefined>;
}

export const DIALECT = 'json';

/** Chooses for the leaves that have no type yet, and returns what their dates show. */
export async function typeSpelledDates(
  engine: Engine,
  rows: string,
  leaves: readonly Leaf[],
  files: JsonFiles,
): Promise<Conventions> {
  const { dateFormat } = files.options;
  const open = leaves.filter(({ maySpell, chosen }) => maySpell && !chosen);
  // Two-digit years stay text in JSON, where nobody has typed them into a cell.
  const readings = readingsFor({ dateFormat }).filter(
    ({ family, respell, assumes }) => family === 'time' && respell && assumes !== 'century',
  );
  const fits = (x: string) =>
    dateFormat
      ? `(${readings.map((each) => each.fits(x)).join(' OR ')})`
      : String.raw`regexp_matches(${x}, '^\w+[-/., ]+\w+[-/., ]+\d')`;
  const mayFit = await allFit(
    engine,
    firstRowsSql(rows),
    open.map((leaf) => ({ leaf, candidate: { fits } })),
  );
  const columns: (SurveyedColumn & { leaf: Leaf })[] = [];
  const surveying = { engine, readings, nullWords: [], file: 'file' };
  for (const leaf of open.filter(({ declared }, index) => declared ?? mayFit[index] !== false)) {
    const { rows: within, sql } = leaf.at();
    const [surveys = new Map()] = await survey(within?.(rows) ?? rows, [sql], surveying);
    columns.push({ leaf, surveys, declared: leaf.declared });
  }
  const { verdicts, shown } = settle(columns, { ...files, dialectOf: () => DIALECT });
  for (const [index, { leaf }] of columns.entries()) {
    const [verdict, isDeclared] = [verdicts[index], leaf.declared !== undefined];
    if (verdict?.kind === 'ambiguous')
      await reportDoubt(files, leaf.path, verdict, async () => {
        const place = await files.lineWith([verdict.value], verdict.file);
        return `"${verdict.value}" in the field ${leaf.path.join('.')}${place ? ` (${place})` : ''}`;
      });
    if (verdict?.kind !== 'typed' || (verdict.survey.padded && !isDeclared)) continue;
    leaf.chosen = {
      type: isDeclared ? 'VARCHAR' : verdict.type,
      fits: () => 'true',
      value: (x) => typedSql(x, verdict, { ...surveying, isDeclared }),
    };
  }
  return shown;
}
