import { quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { instantSql } from '../frame/sql.js';
import { convert } from '../frame/convert.js';
import { isNumber, isText, memberName } from '../frame/types.js';
import type { Value } from '../frame/values.js';
import type { Expression, Operand } from './dqdl.js';

/** `between` leaves both ends out, as in Glue. */
function compareSql(x: string, { operator }: Expression, operands: readonly string[]): string {
  const [first, second] = operands;
  if (operator === 'between') return `(${x} > ${first} AND ${x} < ${second})`;
  if (operator === 'in') return `${x} IN (${operands.join(', ')})`;
  return operator === 'matches'
    ? `regexp_full_match(${x}::VARCHAR, ${first})`
    : `${x} ${operator} ${first}`;
}

/** A condition on a number. Durations count in hours. Null never meets it. */
export function numberConditionSql(x: string, expression: Expression): string {
  const operands = expression.operands.map((operand) => {
    if (operand.kind === 'duration') return String(operand.minutes / 60);
    if (operand.kind === 'number' && expression.operator !== 'matches') return `(${operand.text})`;
    throw new FirnError(
      'INVALID_ARGUMENT',
      'The rule compares a number, so its condition must have numbers',
    );
  });
  return `coalesce(${expression.negated ? 'NOT ' : ''}(${compareSql(x, expression, operands)}), false)`;
}

const NUMBER = /^-?\d+(\.\d+)?$/;

const KEYWORDS = {
  NULL: (x: string) => `${x} IS NULL`,
  EMPTY: (x: string) => `${x}::VARCHAR = ''`,
  WHITESPACES_ONLY: (x: string) => String.raw`regexp_full_match(${x}::VARCHAR, '\s+')`,
};

/** The value as something that the operands can be compared with. */
function comparable(value: Value, operands: readonly Operand[], ordered: boolean): string {
  const { sql, type } = value;
  if (operands.some(({ kind }) => kind === 'number'))
    return isNumber(type) ? sql : convert(value, { kind: 'double' }).sql;
  // Beside a date, the engine would cut the clock time off a text.
  if (memberName(type) === 'date') return convert(value, { kind: 'timestamp' }).sql;
  const isTime = (each: Operand) =>
    each.kind === 'now' ||
    (ordered && each.kind === 'string' && /^\d{4}-\d\d-\d\d/.test(each.text));
  return operands.some(isTime) && isText(type) ? convert(value, { kind: 'timestamptz' }).sql : sql;
}

/** A condition on a field's value. Null fails it, unless it names NULL or says what the value is not. */
export function valueConditionSql(value: Value, expression: Expression, nowMs: number): string {
  const { operator, operands } = expression;
  const plain = operands.filter((operand) => operand.kind !== 'keyword');
  const texts = plain.map((operand) => {
    if (operand.kind === 'now') return instantSql(nowMs + operand.minutes * 60_000);
    if (operand.kind === 'duration')
      throw new FirnError(
        'INVALID_ARGUMENT',
        'A duration needs a time to count from, as in (now() - 3 days)',
      );
    // In quotes, the engine would round it to the type of the field.
    const isQuotedNumber =
      isNumber(value.type) && operator !== 'matches' && NUMBER.test(operand.text);
    return operand.kind === 'number' || isQuotedNumber
      ? `(${operand.text})`
      : quoteString(operand.text);
  });
  const positive = { ...expression, operator: operator === '!=' ? '=' : operator } as const;
  const x = operator === 'matches' ? value.sql : comparable(value, plain, /^[<>b]/.test(operator));
  const tests = [
    ...(plain.length > 0 ? [compareSql(x, positive, texts)] : []),
    ...operands.flatMap((operand) =>
      operand.kind === 'keyword' ? KEYWORDS[operand.text](value.sql) : [],
    ),
  ];
  const any = `(${tests.join(' OR ')})`;
  if (operator === 'between' && expression.negated) return `coalesce(NOT ${any}, false)`;
  return `${expression.negated !== (operator === '!=') ? 'NOT ' : ''}coalesce(${any}, false)`;
}
