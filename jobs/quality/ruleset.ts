import { z } from 'zod';
import { parseTableName } from '../../catalog/format/table-name.js';
import { parsedBy } from '../../config/shapes.js';
import type { JobFunction } from '../job.js';
import { rulesOf } from './grammar.js';

/** Rules that are stored under a name, to check a table with and without a job. */

export const rulesetShape = z.strictObject({
  description: z.string().optional(),
  rules: parsedBy(rulesOf)
    .describe('DQDL, such as Rules = [ RowCount > 0 ]')
    .meta({ format: 'dqdl' }),
  table: parsedBy(parseTableName).optional().describe('what a run checks, unless it names another'),
});

export type RulesetSpec = z.output<typeof rulesetShape>;

export interface QualityCheck {
  readonly rulesets: readonly { readonly name: string; readonly rules: string }[];
  /** Other tables, by what the rules call them. */
  readonly references: Readonly<Record<string, string>>;
}

/** A rule that fails is an outcome, not a failure of the run. Each outcome's node is its ruleset. */
export const checkTable =
  (table: string, { rulesets, references: others }: QualityCheck): JobFunction =>
  async ({ read }) => {
    const references = Object.fromEntries(
      Object.entries(others).map(([alias, name]) => [alias, read.table(name)]),
    );
    for (const { name: label, rules } of rulesets)
      await read
        .table(table)
        .evaluateDataQuality(rules, { onFailure: 'continue', references, label })
        .get('ruleOutcomes')
        .count();
  };
