import { z } from 'zod';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { parsedBy } from '../../config/shapes.js';
import type { Built } from '../frame/relation.js';
import type { RuleOutcome } from '../frame/run-log.js';
import { addColumnsSql, columnsOf, selectSql } from '../frame/values.js';
import { transform } from '../transforms/transform.js';
import { Evaluation } from './evaluation.js';
import { rulesOf } from './grammar.js';

function outcomesSql(outcomes: readonly RuleOutcome[]): string {
  const rows = outcomes.map(({ rule, outcome, reason, metrics, failedRows }) => {
    const texts = [rule, outcome, reason, JSON.stringify(metrics)].map(
      (text) => `${text === null ? 'NULL' : quoteString(text)}::VARCHAR`,
    );
    return `(${texts.join(', ')}, ${failedRows}::BIGINT)`;
  });
  return `FROM (VALUES ${rows.join(', ')}) AS outcomes(rule, outcome, reason, metrics, failed_rows)`;
}

function failure(failed: readonly RuleOutcome[]): FirnError {
  const lines = failed.map(
    ({ rule, reason, examples: [first] }) =>
      `\n  ${rule}: ${reason}${first ? `\n    such as ${first.slice(0, 300)}` : ''}`,
  );
  const remedy =
    "To go on with the rows that pass, set onFailure to 'continue' and use the frames passed and failed";
  return new FirnError(
    'QUALITY_FAILED',
    `The data fails ${counted(failed.length, 'rule')}:${lines.join('')}\n${remedy}`,
  );
}

export const evaluateDataQuality = transform({
  name: 'EvaluateDataQuality',
  description: 'Checks rules written in DQDL, and keeps the outcomes with the run',
  options: z.object({
    rules: parsedBy(rulesOf)
      .describe('Such as `Rules = [ RowCount > 0, IsPrimaryKey "id" ]`')
      .meta({ format: 'dqdl' }),
    onFailure: z
      .enum(['fail', 'continue'])
      .default('fail')
      .describe('Whether a failed rule fails the run, so that nothing is committed'),
    names: z
      .array(z.string())
      .readonly()
      .default([])
      .describe('What the rules call the other inputs. In a graph, the default is their ids'),
  }),
  main: 'rules',
  inputs: 'references',
  outputs: ['rows', 'passed', 'failed', 'rowOutcomes', 'ruleOutcomes'],
  hasEffect: true,
  async build(stage, options, rows, ...others) {
    const rules = rulesOf(options.rules);
    const evaluation = new Evaluation(
      stage,
      rows,
      new Map(others.map((each, index) => [options.names[index] ?? '', each])),
    );
    const judged = await evaluation.judge(rules);
    const outcomes = await evaluation.outcomes(rules, judged);
    stage.context.log.quality.push(...outcomes);
    const failed = outcomes.filter(({ outcome }) => outcome === 'failed');
    if (failed.length > 0 && options.onFailure === 'fail') throw failure(failed);
    stage.note(`${rules.length - failed.length} of ${counted(rules.length, 'rule')} passed`);

    const broken = rules.flatMap((rule) => {
      const passes = evaluation.rowSql(rule);
      return passes ? `CASE WHEN NOT ${passes} THEN ${quoteString(rule.text)} END` : [];
    });
    const list = `list_filter([${broken.join(', ')}]::VARCHAR[], lambda rule: rule IS NOT NULL)`;
    const withRules = addColumnsSql(
      { ...rows, from: judged.from },
      { name: 'failed_rules', sql: list },
    );
    return new Map<string, Built>([
      ['rows', rows],
      ['passed', `${selectSql(columnsOf(rows), judged)} WHERE len(${list}) = 0`],
      ['failed', `${withRules} WHERE len(${list}) > 0`],
      ['rowOutcomes', withRules],
      ['ruleOutcomes', outcomesSql(outcomes)],
    ]);
  },
});
