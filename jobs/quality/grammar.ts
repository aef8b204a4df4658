import { type Grammar, parseRules } from './dqdl.js';

/** What each type of rule takes. It stands apart so that checking rules does not load the engine. */

const NONE = [0, 0] as const;
const ONE = [1, 1] as const;
const SEVERAL = [1, Infinity] as const;

const GRAMMAR = {
  RowCount: { parameters: NONE, expression: 'required' },
  ColumnCount: { parameters: NONE, expression: 'required' },
  ColumnExists: { parameters: ONE, expression: 'none' },
  Completeness: { parameters: ONE, expression: 'required' },
  IsComplete: { parameters: ONE, expression: 'none' },
  Uniqueness: { parameters: SEVERAL, expression: 'required' },
  IsUnique: { parameters: SEVERAL, expression: 'none' },
  IsPrimaryKey: { parameters: SEVERAL, expression: 'none' },
  ColumnValues: { parameters: ONE, expression: 'required' },
  ColumnLength: { parameters: ONE, expression: 'required' },
  ColumnDataType: { parameters: ONE, expression: 'required' },
  DataFreshness: { parameters: ONE, expression: 'required' },
  Mean: { parameters: ONE, expression: 'required' },
  Sum: { parameters: ONE, expression: 'required' },
  StandardDeviation: { parameters: ONE, expression: 'required' },
  DistinctValuesCount: { parameters: ONE, expression: 'required' },
  ReferentialIntegrity: { parameters: [2, 2], expression: 'required' },
  CustomSql: { parameters: ONE, expression: 'optional' },
} as const satisfies Grammar;

export type RuleName = keyof typeof GRAMMAR;

export const rulesOf = (text: string) => parseRules(text, GRAMMAR);
