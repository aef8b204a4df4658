import { parseType } from '../../catalog/format/column-syntax.js';
import { FirnError } from '../../config/errors.js';
import { convert, equalSql } from '../frame/convert.js';
import { valueAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { instantSql } from '../frame/sql.js';
import { columnsOf, named, type Value } from '../frame/values.js';
import { numberConditionSql, valueConditionSql } from './conditions.js';
import type { Expression, SimpleRule } from './dqdl.js';
import type { RuleName } from './grammar.js';

export interface RuleContext {
  readonly rows: Rows;
  /** SQL for whether the rule is about a row. */
  readonly applies: string;
  readonly nowMs: number;
  /** Another frame, or a table. */
  readonly reference: (name: string) => Promise<Rows>;
  /** Runs a query in which `primary` has the rows that meet a condition, by default all. */
  readonly query: (sql: string, where?: string) => Promise<Rows>;
}

/** How a rule is judged. */
export interface Measure {
  /** SQL for whether a row passes. Without `metric`, the metric is the share of rows that do. */
  readonly row?: string;
  /** SQL that narrows the rows which the rule is about. */
  readonly judges?: string;
  /** An aggregate. `filter` is the FILTER clause for each function in it. */
  readonly metric?: (filter: string) => string;
  /** What the metric must meet. The default is to be 1. */
  readonly condition?: Expression;
}

type RuleType = (rule: SimpleRule, context: RuleContext) => Measure | Promise<Measure>;

const valuesOf = ({ parameters }: SimpleRule, { rows }: RuleContext) =>
  parameters.map((path) => valueAt(rows, path));
const valueOf = (rule: SimpleRule, context: RuleContext) => valuesOf(rule, context)[0] as Value;
const expressionOf = ({ expression }: SimpleRule) => expression as Expression;

const aggregateOf =
  (metric: (x: string, filter: string) => string): RuleType =>
  (rule, context) => ({
    metric: (filter) => metric(valueOf(rule, context).sql, filter),
    condition: rule.expression,
  });

/** A rule on each row, of which the expression or a threshold says what share must pass. */
const shareOf =
  (row: (values: Value[], context: RuleContext) => string): RuleType =>
  (rule, context) => ({
    row: row(valuesOf(rule, context), context),
    condition: rule.expression ?? rule.threshold,
  });

/** A rule on each row, of which the threshold says what share must pass. */
const eachRow =
  (row: (value: Value, expression: Expression, context: RuleContext) => string): RuleType =>
  (rule, context) => ({
    row: row(valueOf(rule, context), expressionOf(rule), context),
    condition: rule.threshold,
  });

/** As in Deequ, a row whose columns are all null is not judged, and is no part of the share. */
const skippingNulls =
  (type: RuleType): RuleType =>
  async (rule, context) => ({
    ...(await type(rule, context)),
    judges: valuesOf(rule, context)
      .map(({ sql }) => `${sql} IS NOT NULL`)
      .join(' OR '),
  });

const complete = (values: Value[]) => values.map(({ sql }) => `${sql} IS NOT NULL`).join(' AND ');
const unique = (values: Value[], { applies }: RuleContext) =>
  `count(*) OVER (PARTITION BY ${applies}, ${values.map(({ sql }) => sql).join(', ')}) = 1`;

function hasType(value: Value, { operands, operator, negated }: Expression): string {
  const tests = operands.map((operand) => {
    if (operand.kind !== 'string' || !/^(=|!=|in)$/.test(operator))
      throw new FirnError('INVALID_ARGUMENT', 'ColumnDataType takes a type, as in = "Integer"');
    return convert(value, parseType(operand.text)).fits ?? 'true';
  });
  return `${negated !== (operator === '!=') ? 'NOT ' : ''}(${tests.join(' OR ')})`;
}

async function referentialIntegrity(
  { parameters: [own = '', other = ''], expression }: SimpleRule,
  context: RuleContext,
): Promise<Measure> {
  const [, name = '', list] = /^(.+)\.\{(.+)\}$/.exec(other) ?? /^(.+)\.([^.]+)$/.exec(other) ?? [];
  if (!list)
    throw new FirnError(
      'INVALID_ARGUMENT',
      `"${other}" must name a reference and its column, as in "customers.id"`,
    );
  const reference = await context.reference(name);
  const valuesIn = (rows: Rows, paths: string) =>
    paths.split(',').map((path) => valueAt(rows, path.trim()));
  const [keys, theirs] = [valuesIn(context.rows, own), valuesIn(reference, list)];
  if (keys.length !== theirs.length)
    throw new FirnError('INVALID_ARGUMENT', 'Both sides must name equally many columns');
  const known = `(SELECT ${theirs.map(({ sql }, index) => `${sql} AS firn_key${index}`).join(', ')} FROM ${reference.from})`;
  const same = keys
    .map((key, index) => equalSql({ ...(theirs[index] ?? key), sql: `firn_key${index}` }, key))
    .join(' AND ');
  return { row: `EXISTS (FROM ${known} WHERE ${same})`, condition: expression };
}

/** With an expression the query gives one number. Without, it gives the rows that pass. */
async function customSql(
  { parameters: [sql = ''], expression, threshold, where }: SimpleRule,
  context: RuleContext,
): Promise<Measure> {
  const result = await context.query(sql, expression && where);
  if (expression) {
    if (result.columns.length !== 1)
      throw new FirnError('INVALID_ARGUMENT', 'The query of CustomSql must give one number');
    return { metric: () => `(FROM ${result.from})`, condition: expression };
  }
  const stranger = result.columns.find(({ name }) => !named(context.rows.columns, name));
  if (stranger)
    throw new FirnError(
      'INVALID_ARGUMENT',
      `Without a condition, the query of CustomSql must give columns of the frame, not ${stranger.name}`,
    );
  const key = `row(${columnsOf(result)
    .map((column) => column.sql)
    .join(', ')})::VARCHAR`;
  return { row: `${key} IN (SELECT ${key} FROM ${result.from})`, condition: threshold };
}

const constant = (value: number) => () => String(value);

export const RULE_TYPES: Record<string, RuleType> = {
  RowCount: (rule) => ({ metric: (filter) => `count(*) ${filter}`, condition: rule.expression }),
  ColumnCount: (rule, { rows }) => ({
    metric: constant(rows.columns.length),
    condition: rule.expression,
  }),
  ColumnExists: ({ parameters: [name = ''] }, { rows }) => ({
    metric: constant(named(rows.columns, name) ? 1 : 0),
  }),
  Completeness: shareOf(complete),
  IsComplete: shareOf(complete),
  Uniqueness: skippingNulls(shareOf(unique)),
  IsUnique: skippingNulls(shareOf(unique)),
  IsPrimaryKey: shareOf((values, context) => `${complete(values)} AND ${unique(values, context)}`),
  ColumnValues: eachRow((value, expression, { nowMs }) =>
    valueConditionSql(value, expression, nowMs),
  ),
  ColumnLength: eachRow(({ sql }, expression) =>
    numberConditionSql(`coalesce(length(${sql}::VARCHAR), 0)`, expression),
  ),
  ColumnDataType: skippingNulls(eachRow(hasType)),
  DataFreshness: eachRow((value, expression, { nowMs }) => {
    const hours = `(epoch(${instantSql(nowMs)}) - epoch(${convert(value, { kind: 'timestamptz' }).sql})) / 3600`;
    return numberConditionSql(hours, expression);
  }),
  Mean: aggregateOf((x, filter) => `avg(${x}) ${filter}`),
  Sum: aggregateOf((x, filter) => `sum(${x}) ${filter}`),
  StandardDeviation: aggregateOf((x, filter) => `stddev_pop(${x}) ${filter}`),
  DistinctValuesCount: aggregateOf((x, filter) => `count(DISTINCT ${x}) ${filter}`),
  ReferentialIntegrity: referentialIntegrity,
  CustomSql: customSql,
} satisfies Record<RuleName, RuleType>;
