import { FirnError } from '../../config/errors.js';
import type { ContentFile, Partition } from './content-file.js';
import type { PartitionSummary } from './manifest-list.js';
import { decimalBytes } from './manifest-schema.js';
import type { PartitionSpec } from './partition-spec.js';
import { partitionTypes, specById, type TableMetadata } from './table-metadata.js';
import type { Transform } from './transforms.js';
import { isFloating, type PrimitiveType } from './types.js';
import { encodeValue, fromSignedBytes, signedBytes } from './value-bytes.js';
import { valueFromJson, valueText } from './value-text.js';
import { compareValues, SECONDS_PER_DAY, ticksPerSecond, type Value } from './values.js';

const UNKNOWN: PrimitiveType = { kind: 'unknown' };

/** The value as the column's current type holds it: the manifest may predate a promotion. */
function fromAvro(type: PrimitiveType, raw: Value): Value {
  if (raw instanceof Uint8Array) return type.kind === 'decimal' ? fromSignedBytes(raw) : raw;
  if (typeof raw === 'string') return type.kind === 'uuid' ? valueFromJson(type, raw) : raw;
  // A replaced table may give the field a type that has nothing to do with this value.
  if (typeof raw === 'number' && !Number.isInteger(raw)) return raw;
  if (type.kind === 'long') return BigInt(raw);
  if (typeof raw === 'number' && type.kind.startsWith('timestamp'))
    return BigInt(raw) * SECONDS_PER_DAY * ticksPerSecond(type);
  return type.kind === 'int' || type.kind === 'date' ? Number(raw) : raw;
}

const keys = new Map<number, string>();

/** Remembered, because a name built afresh for every entry is slow to look up. */
function keyOf(fieldId: number): string {
  if (!keys.has(fieldId)) keys.set(fieldId, `id${fieldId}`);
  return keys.get(fieldId) ?? '';
}

export function partitionFromAvro(
  row: Record<string, unknown>,
  spec: PartitionSpec,
  types: readonly PrimitiveType[],
): Partition {
  return spec.fields.map(({ fieldId, name, transform }, index) => {
    const byId = row[keyOf(fieldId)];
    const raw = (byId === undefined ? row[`at${index}`] : byId) as Value | null | undefined;
    if (raw === null || transform.kind === 'void') return null;
    // Taking it for null would have scans skip the file.
    if (raw === undefined) throw new Error(`an entry has no value for partition field ${name}`);
    return fromAvro(types[index] ?? UNKNOWN, raw);
  });
}

export function partitionToAvro(
  partition: Partition,
  spec: PartitionSpec,
  types: readonly PrimitiveType[],
): Record<string, unknown> {
  const members = spec.fields.map(({ fieldId, name }, index) => {
    const value = partition[index] ?? null;
    const type = types[index] ?? UNKNOWN;
    if (value !== null && type.kind === 'unknown') {
      throw new FirnError('UNSUPPORTED', `The type of partition field ${name} is not known`);
    }
    if (typeof value !== 'bigint' || type.kind !== 'decimal') return [`id${fieldId}`, value];
    const bytes = signedBytes(value, decimalBytes(type.precision));
    if (fromSignedBytes(bytes) === value) return [`id${fieldId}`, bytes];
    const problem = `${valueText(type, value)} is out of range for partition field ${name}`;
    throw new FirnError('VALUE_DOES_NOT_FIT', problem);
  });
  return Object.fromEntries(members) as Record<string, unknown>;
}

export function summarizePartitions(
  types: readonly PrimitiveType[],
  partitions: readonly Partition[],
): PartitionSummary[] {
  return types.map((type, index) => {
    const all = partitions.map((partition) => partition[index] ?? null);
    const values = all.filter((value): value is Value => value !== null && !Number.isNaN(value));
    const extreme = (sign: number) => {
      if (values.length === 0) return undefined;
      return encodeValue(
        type,
        values.reduce((a, b) => (compareValues(a, b) * sign >= 0 ? a : b)),
      );
    };
    return {
      containsNull: all.includes(null),
      containsNan: isFloating(type) && all.includes(NaN),
      lowerBound: extreme(-1),
      upperBound: extreme(1),
    };
  });
}

function partitionValueText(transform: Transform, type: PrimitiveType, value: Value | null) {
  if (value === null) return 'null';
  if (transform.kind === 'year') return String(1970 + Number(value));
  if (transform.kind === 'month') {
    const years = Math.floor(Number(value) / 12);
    return `${1970 + years}-${String(Number(value) - years * 12 + 1).padStart(2, '0')}`;
  }
  if (transform.kind !== 'hour') return valueText(type, value);
  const start = valueText({ kind: 'timestamp' }, BigInt(Number(value)) * 3_600_000_000n);
  return start.replace(/T(\d\d).*/, '-$1');
}

/** A file's partition as people read it, such as `[['date_month', '2001-03']]`. */
export function partitionLabels(
  table: TableMetadata,
  { specId, partition }: Pick<ContentFile, 'specId' | 'partition'>,
): [name: string, value: string][] {
  const spec = specById(table, specId);
  const types = partitionTypes(table, spec);
  return spec.fields.map(({ name, transform }, index) => [
    name,
    partitionValueText(transform, types[index] ?? UNKNOWN, partition[index] ?? null),
  ]);
}

export function partitionText(...args: Parameters<typeof partitionLabels>): string {
  return partitionLabels(...args)
    .map((label) => label.join('='))
    .join('/');
}
