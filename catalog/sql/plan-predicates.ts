import { allOf, ALWAYS, anyOf, type Comparison, type Predicate } from '../format/predicate.js';
import { findField } from '../format/schema.js';
import type { Field } from '../format/types.js';
import { signedBytes } from '../format/value-bytes.js';
import type { Value } from '../format/values.js';
import { isJsonObject } from '../format/wire.js';

/** Translates the filters in DuckDB's serialized plans. Whatever is not recognised keeps every file. */

export type PlanNode = Record<string, unknown>;

export const nodeOf = (json: unknown): PlanNode => (isJsonObject(json) ? json : {});
export const nodesOf = (json: unknown): PlanNode[] => (Array.isArray(json) ? json.map(nodeOf) : []);

const COMPARISONS: Record<string, readonly [Comparison, flipped: Comparison] | undefined> = {
  COMPARE_EQUAL: ['eq', 'eq'],
  COMPARE_NOTEQUAL: ['not-eq', 'not-eq'],
  COMPARE_LESSTHAN: ['lt', 'gt'],
  COMPARE_LESSTHANOREQUALTO: ['lt-eq', 'gt-eq'],
  COMPARE_GREATERTHAN: ['gt', 'lt'],
  COMPARE_GREATERTHANOREQUALTO: ['gt-eq', 'lt-eq'],
};

function integerOf(raw: unknown): bigint | undefined {
  if (typeof raw === 'bigint' || Number.isInteger(raw)) return BigInt(raw as number);
  if (!isJsonObject(raw)) return undefined;
  const [upper, lower] = [integerOf(raw.upper), integerOf(raw.lower)];
  return upper === undefined || lower === undefined ? undefined : (upper << 64n) + lower;
}

/** The binder has already cast the constant to the column's type. */
function constantOf(json: unknown, { type }: Field): Value | undefined {
  const { value: raw } = nodeOf(json);
  const integer = integerOf(raw);
  switch (type.kind) {
    case 'boolean':
    case 'string':
      return typeof raw === type.kind ? (raw as Value) : undefined;
    case 'float':
    case 'double':
      if (typeof raw !== 'number' && typeof raw !== 'bigint') return undefined;
      return type.kind === 'float' ? Math.fround(Number(raw)) : Number(raw);
    case 'int':
    case 'date':
      return integer === undefined ? undefined : Number(integer);
    case 'binary':
    case 'fixed': {
      if (typeof raw !== 'string') return undefined;
      const unescape = (_: string, hex: string) => String.fromCharCode(parseInt(hex, 16));
      return Buffer.from(raw.replace(/\\x(..)/g, unescape), 'latin1');
    }
    case 'uuid':
      // DuckDB flips a UUID's top bit, so that signed order is byte order.
      return integer === undefined ? undefined : signedBytes(integer + 2n ** 127n, 16);
    default:
      return type.kind === 'long' || /^(decimal|time)/.test(type.kind) ? integer : undefined;
  }
}

function compare(
  field: Field | undefined,
  op: Comparison | undefined,
  constant: unknown,
): Predicate {
  const value = field && constantOf(constant, field);
  return field && op && value !== undefined ? { op, fieldId: field.id, value } : ALWAYS;
}

function memberOf(struct: Field | undefined, name: unknown): Field | undefined {
  if (struct?.type.kind !== 'struct' || typeof name !== 'string') return undefined;
  return findField(struct.type.fields, name);
}

/** `columnAt` gives the field behind a bound column reference. */
export function fromExpression(
  node: PlanNode,
  columnAt: (index: number) => Field | undefined,
): Predicate {
  const fieldOf = (json: unknown): Field | undefined => {
    const { type, index, name, children } = nodeOf(json);
    if (type === 'BOUND_REF') return columnAt(Number(index));
    const [struct, key] = name === 'struct_extract' ? nodesOf(children) : [];
    return struct && memberOf(fieldOf(struct), nodeOf(key?.value).value);
  };
  const constant = (json: unknown) => {
    const { type, value } = nodeOf(json);
    return type === 'VALUE_CONSTANT' ? value : undefined;
  };
  const children = nodesOf(node.children);
  const subject = fieldOf(children[0] ?? node.input);
  switch (node.type) {
    case 'CONJUNCTION_AND':
      return allOf(children.map((child) => fromExpression(child, columnAt)));
    case 'CONJUNCTION_OR':
      return anyOf(children.map((child) => fromExpression(child, columnAt)));
    case 'OPERATOR_IS_NULL':
      return subject ? { op: 'is-null', fieldId: subject.id } : ALWAYS;
    case 'OPERATOR_IS_NOT_NULL':
      return subject ? { op: 'not-null', fieldId: subject.id } : ALWAYS;
    case 'COMPARE_IN':
      return anyOf(children.slice(1).map((item) => compare(subject, 'eq', constant(item))));
    case 'COMPARE_BETWEEN':
      return allOf([
        compare(subject, node.lower_inclusive === false ? 'gt' : 'gt-eq', constant(node.lower)),
        compare(subject, node.upper_inclusive === false ? 'lt' : 'lt-eq', constant(node.upper)),
      ]);
    default: {
      const [op, flipped] = COMPARISONS[String(node.type)] ?? [];
      return allOf([
        compare(fieldOf(node.left), op, constant(node.right)),
        compare(fieldOf(node.right), flipped, constant(node.left)),
      ]);
    }
  }
}

/** A filter that DuckDB pushed into a scan, on one column. */
export function fromTableFilter(node: PlanNode, field: Field | undefined): Predicate {
  if (!field) return ALWAYS;
  const children = () => nodesOf(node.child_filters).map((child) => fromTableFilter(child, field));
  switch (node.filter_type) {
    case 'CONSTANT_COMPARISON':
      return compare(field, COMPARISONS[String(node.comparison_type)]?.[0], node.constant);
    case 'IN_FILTER':
      return anyOf(nodesOf(node.values).map((value) => compare(field, 'eq', value)));
    case 'IS_NULL':
      return { op: 'is-null', fieldId: field.id };
    case 'IS_NOT_NULL':
      return { op: 'not-null', fieldId: field.id };
    case 'CONJUNCTION_AND':
      return allOf(children());
    case 'CONJUNCTION_OR':
      return anyOf(children());
    case 'OPTIONAL_FILTER':
      return fromTableFilter(nodeOf(node.child_filter), field);
    case 'STRUCT_EXTRACT':
      return fromTableFilter(nodeOf(node.child_filter), memberOf(field, node.child_name));
    case 'EXPRESSION_FILTER':
      return fromExpression(nodeOf(node.expr), () => field);
    default:
      return ALWAYS;
  }
}
