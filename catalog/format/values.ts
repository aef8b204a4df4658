import type { PrimitiveType } from './types.js';

/**
 * One value of a primitive type:
 * - `number`: int, float, double, and date as days from 1970
 * - `bigint`: long, time and timestamps as micro- or nanoseconds, and a decimal unscaled
 * - `Uint8Array`: uuid, fixed and binary
 */
export type Value = boolean | number | bigint | string | Uint8Array;

export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** Moves surrogates above the rest of the BMP, which turns UTF-16 order into code-point order. */
const unitRank = (unit: number) => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x2800 : unit);

function compareStrings(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const [left, right] = [a.charCodeAt(i), b.charCodeAt(i)];
    if (left !== right) return unitRank(left) - unitRank(right);
  }
  return a.length - b.length;
}

/** Iceberg's order for two values of one type: text by code point, -0 below 0, NaN last. */
export function compareValues(a: Value, b: Value): number {
  if (typeof a === 'string' && typeof b === 'string') return compareStrings(a, b);
  if (a instanceof Uint8Array && b instanceof Uint8Array) return Buffer.compare(a, b);
  if (a < b) return -1;
  if (a > b) return 1;
  const rank = (value: Value) => (Number.isNaN(value) ? 1 : Object.is(value, -0) ? -1 : 0);
  return rank(a) - rank(b);
}

/** Text that is equal exactly when two values of one type are. */
export function valueKey(value: Value | null): string {
  if (value instanceof Uint8Array) return `0x${asBuffer(value).toString('hex')}`;
  if (typeof value === 'string') return JSON.stringify(value);
  return Object.is(value, -0) ? '-0' : String(value);
}

/** Rounds down, where `/` on a bigint rounds toward zero. `divisor` is positive. */
export function floorDivide(value: bigint, divisor: bigint): bigint {
  return value / divisor - (value % divisor < 0n ? 1n : 0n);
}

export const SECONDS_PER_DAY = 86_400n;

export function ticksPerSecond(type: PrimitiveType): bigint {
  return type.kind.endsWith('_ns') ? 1_000_000_000n : 1_000_000n;
}
