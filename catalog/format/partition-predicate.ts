import type { PartitionField, PartitionSpec } from './partition-spec.js';
import {
  allOf,
  ALWAYS,
  anyOf,
  type Comparison,
  type Leaf,
  mapLeaves,
  type Predicate,
} from './predicate.js';
import { columnsById, type Schema } from './schema.js';
import { columnInAnySchema, type TableMetadata } from './table-metadata.js';
import { applyTransform, canTransform, truncateValue } from './transforms.js';
import { isPrimitive, type PrimitiveType } from './types.js';
import type { Value } from './values.js';

/** A predicate on a spec's partition fields that holds wherever `predicate` may hold of a row. */
export function projectPredicate(predicate: Predicate, table: TableMetadata, spec: PartitionSpec) {
  return mapLeaves(predicate, (leaf) => {
    const type = columnInAnySchema(table, leaf.fieldId)?.field.type;
    if (!type || !isPrimitive(type)) return ALWAYS;
    // A date and its timestamp fall into different buckets.
    const wasDate = (schema: Schema) =>
      columnsById(schema).get(leaf.fieldId)?.field.type.kind === 'date';
    const isPromoted = () => type.kind !== 'date' && table.schemas.some(wasDate);
    const fields = spec.fields.filter(
      ({ sourceId, transform }) =>
        sourceId === leaf.fieldId && !(transform.kind === 'bucket' && isPromoted()),
    );
    return allOf(fields.map((field) => projectLeaf(leaf, field, type)));
  });
}

function projectLeaf(leaf: Leaf, field: PartitionField, type: PrimitiveType): Predicate {
  const { transform, fieldId } = field;
  if (transform.kind === 'void' || transform.kind === 'unknown') return ALWAYS;
  if (!canTransform(transform, type)) return ALWAYS;
  if (transform.kind === 'identity' || !('value' in leaf)) return { ...leaf, fieldId };
  if (leaf.op === 'not-eq') return ALWAYS;

  const compare = (op: Comparison, value: Value | null): Predicate =>
    value === null ? ALWAYS : { op, fieldId, value };
  const edge = applyTransform(transform, type, closedBound(leaf.op, leaf.value));
  if (transform.kind === 'bucket') return leaf.op === 'eq' ? compare('eq', edge) : ALWAYS;

  // Old releases of Iceberg Java rounded times before 1970 up instead of down.
  const maybeHigh = transform.kind !== 'truncate' && typeof edge === 'number' && edge < 0;
  const inOrder = allOf([
    leaf.op.startsWith('lt') ? ALWAYS : compare('gt-eq', edge),
    leaf.op.startsWith('gt') ? ALWAYS : compare('lt-eq', maybeHigh ? edge + 1 : edge),
  ]);
  const wrapped = transform.kind === 'truncate' ? wrappedPartitions(type, transform.width) : [];
  return anyOf([inOrder, ...wrapped.map((value) => compare('eq', value))]);
}

/** `x < 10` is `x <= 9` for whole numbers, which may lie in the partition before. */
function closedBound(op: Comparison, value: Value): Value {
  const step = op === 'lt' ? -1 : op === 'gt' ? 1 : 0;
  if (typeof value === 'bigint') return value + BigInt(step);
  return typeof value === 'number' ? value + step : value;
}

/** Truncating the lowest integers overflows, and files them under a value near the highest. */
function wrappedPartitions(type: PrimitiveType, width: number): Value[] {
  const widths = type.kind === 'long' ? [32, 64] : type.kind === 'int' ? [32] : [];
  return widths.flatMap((bits) => {
    const floor = truncateValue(-(2n ** BigInt(bits - 1)), width) as bigint;
    const wrapped = BigInt.asIntN(bits, floor);
    return wrapped === floor ? [] : [type.kind === 'int' ? Number(wrapped) : wrapped];
  });
}
