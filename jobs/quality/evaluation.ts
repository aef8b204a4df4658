import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { queryRows } from '../connectors/query-source.js';
import { SHOWN_RECORDS } from '../frame/bad-records.js';
import type { Rows } from '../frame/relation.js';
import type { RuleOutcome } from '../frame/run-log.js';
import type { Stage } from '../frame/stage.js';
import { addColumnsSql, bracketed, columnsOf, packSql, selectSql } from '../frame/values.js';
import { numberConditionSql } from './conditions.js';
import type { Expression, Rule, SimpleRule } from './dqdl.js';
import { type Measure, RULE_TYPES } from './rule-types.js';

const ALL: Expression = {
  operator: '=',
  negated: false,
  operands: [{ kind: 'number', text: '1' }],
};

interface Measured extends Measure {
  readonly rule: SimpleRule;
  /** Columns of the judged rows: whether the rule is about a row, and whether the row passes it. */
  readonly applies: string;
  readonly passes: string;
}

const simpleRules = (rule: Rule): SimpleRule[] =>
  'rules' in rule ? rule.rules.flatMap(simpleRules) : [rule];

/** What a query calls the frame. It is a reserved word, so it needs quotes that users leave out. */
const withPrimaryQuoted = (sql: string) =>
  sql.replace(/'(?:[^']|'')*'|"[^"]*"|\bprimary\b/gi, (token) =>
    /^['"]/.test(token) ? token : '"primary"',
  );

/** Judges rows by some rules: first each row, and then the whole. */
export class Evaluation {
  private readonly measured = new Map<Rule, Measured>();
  private readonly results = new Map<Rule, { metric: number | null; passed: boolean }>();

  constructor(
    private readonly stage: Stage,
    private readonly rows: Rows,
    private readonly references: ReadonlyMap<string, Rows>,
  ) {}

  /** The rows, with two more columns for each simple rule. */
  async judge(rules: readonly Rule[]): Promise<Rows> {
    const { stage, rows, references } = this;
    const query = async (sql: string, where?: string) => {
      const primary = where
        ? await stage.define(`FROM ${rows.from} WHERE ${bracketed(where)}`)
        : rows;
      return queryRows(
        stage,
        withPrimaryQuoted(sql),
        new Map([...references, ['primary', primary]]),
      );
    };
    const reference = async (name: string) =>
      references.get(name) ?? query(`FROM ${name.split('.').map(quoteIdentifier).join('.')}`);
    const added = [];
    for (const rule of rules.flatMap(simpleRules)) {
      const applies = rule.where ? `coalesce(${bracketed(rule.where)}, false)` : 'true';
      const names = { applies: stage.name('applies'), passes: stage.name('passes') };
      try {
        const measure = await RULE_TYPES[rule.type]?.(rule, {
          rows,
          applies,
          nowMs: stage.context.startedAtMs,
          reference,
          query,
        });
        const judged = measure?.judges ? `(${applies} AND (${measure.judges}))` : applies;
        const own = [
          { name: names.applies, sql: judged },
          {
            name: names.passes,
            sql: measure?.row ? `(NOT ${judged} OR coalesce(${measure.row}, false))` : 'true',
          },
        ];
        await stage.define(selectSql(own, rows));
        await stage.define(`SELECT ${measure?.metric?.('') ?? 1} AS metric FROM ${rows.from}`);
        if (rule.threshold && measure?.condition !== rule.threshold)
          stage.note(
            `In the rule ${rule.text}, "with threshold" has no effect: the rule judges one figure, not each row`,
          );
        added.push(...own);
        this.measured.set(rule, { ...measure, ...names, rule });
      } catch (cause) {
        throw new FirnError(
          cause instanceof FirnError ? cause.code : 'INVALID_ARGUMENT',
          `In the rule ${rule.text}: ${problemOf(cause)}`,
          { cause },
        );
      }
    }
    return stage.define(addColumnsSql(rows, ...added));
  }

  /** Whether a row passes a rule. Undefined for a rule that judges only the whole. */
  rowSql(rule: Rule): string | undefined {
    if (!('rules' in rule)) return this.measured.get(rule)?.row && this.measured.get(rule)?.passes;
    const parts = rule.rules.map((each) => this.rowSql(each));
    return parts.every(Boolean) ? `(${parts.join(` ${rule.type} `)})` : undefined;
  }

  async outcomes(rules: readonly Rule[], judged: Rows): Promise<RuleOutcome[]> {
    const all = [...this.measured.values()];
    const metrics = all.map(({ metric, applies, passes }, index) => {
      const filter = `FILTER (${applies})`;
      // Where there is no row, none breaks the rule.
      return `${metric?.(filter) ?? `coalesce(avg(${passes}::INTEGER) ${filter}, 1)`} AS metric${index}`;
    });
    const failures = rules.map(
      (rule, index) => `count(*) FILTER (NOT ${this.rowSql(rule) ?? 'true'}) AS failed${index}`,
    );
    const verdicts = all.flatMap(({ condition = ALL }, index) => [
      `metric${index}::DOUBLE`,
      // The engine takes NaN to be above every number.
      `${numberConditionSql(`metric${index}`, condition)} AND NOT isnan(metric${index}::DOUBLE)`,
    ]);
    const [found = []] = await this.stage
      .query(`SELECT ${[...verdicts, ...rules.map((_, index) => `failed${index}`)].join(', ')}
      FROM (SELECT ${[...metrics, ...failures].join(', ')} FROM ${judged.from})`);
    for (const [index, { rule }] of all.entries())
      this.results.set(rule, {
        metric: found[2 * index] as number | null,
        passed: found[2 * index + 1] === true,
      });

    const outcomes: RuleOutcome[] = [];
    for (const [index, rule] of rules.entries())
      outcomes.push(await this.outcomeOf(rule, Number(found[2 * all.length + index]), judged));
    return outcomes;
  }

  private passed(rule: Rule): boolean {
    if (!('rules' in rule)) return this.results.get(rule)?.passed === true;
    return rule.rules[rule.type === 'and' ? 'every' : 'some']((each) => this.passed(each));
  }

  private async outcomeOf(rule: Rule, failed: number, judged: Rows): Promise<RuleOutcome> {
    const row = this.rowSql(rule);
    const record = `to_json(${packSql(columnsOf(this.rows))})::VARCHAR`;
    const examples =
      failed > 0
        ? await this.stage.query(
            `SELECT ${record} FROM ${judged.from} WHERE NOT ${row} LIMIT ${SHOWN_RECORDS}`,
          )
        : [];
    const metrics = simpleRules(rule).map(
      (each) =>
        [
          [each.type, ...(each.type === 'CustomSql' ? [] : each.parameters)].join('.'),
          this.results.get(each)?.metric ?? null,
        ] as const,
    );
    const figures = metrics.map(([name, value]) => `${name} is ${value}`).join(', ');
    return {
      node: this.stage.relation.label,
      rule: rule.text,
      outcome: this.passed(rule) ? 'passed' : 'failed',
      reason: this.passed(rule)
        ? null
        : `${figures}${failed > 0 ? `: it fails on ${counted(failed, 'row')}` : ''}`,
      metrics: Object.fromEntries(metrics),
      failedRows: row ? failed : null,
      examples: examples.map(String),
    };
  }
}
