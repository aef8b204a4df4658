import avro from 'avsc';
import { LRUCache } from 'lru-cache';
import { type Cursor, readCount, readNumber } from './metric.js';
import { isJsonObject } from './wire.js';

const plainBigLong = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer(value: bigint) {
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeBigInt64LE(value);
    return bytes;
  },
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
});

type Reader = (at: Cursor) => unknown;

/** avsc has no public way to decode one type differently; its compiled readers call `_read`. */
const readWith = (type: avro.Type, read: Reader) =>
  Object.create(type, { _read: { value: read } }) as avro.Type;

/** Entry after entry repeats its snapshot's id, and making a bigint is slow. */
let lastLong = { low: 0, high: 0, value: 0n };

/** So do sequence numbers and partition values. Each has one slot, which the next to need it takes. */
const SLOTS = 1024;
const slotZigzags = new Int32Array(SLOTS);
const slotValues = new Array<bigint>(SLOTS).fill(0n);

function smallLong(zigzag: number): bigint {
  const slot = zigzag % SLOTS;
  if (slotZigzags[slot] !== zigzag) {
    slotZigzags[slot] = zigzag;
    slotValues[slot] = BigInt((zigzag >> 1) ^ -(zigzag & 1));
  }
  return slotValues[slot] as bigint;
}

// The library's own way to a custom long allocates a buffer for each.
export const bigLong = readWith(plainBigLong, (at) => {
  let low = 0;
  let high = 0;
  for (let index = 0, scale = 1, byte = 0x80; byte & 0x80 && index < 10; index++, scale *= 128) {
    byte = at.buf[at.pos++] ?? 0;
    if (index < 4) low += (byte & 0x7f) * scale;
    else high += ((byte & 0x7f) * scale) / 2 ** 28;
  }
  if (high === 0) return smallLong(low);
  if (low !== lastLong.low || high !== lastLong.high) {
    const zigzag = (BigInt(high) << 28n) | BigInt(low);
    lastLong = { low, high, value: low & 1 ? ~(zigzag >> 1n) : zigzag >> 1n };
  }
  return lastLong.value;
});

interface Readable {
  _read(at: Cursor): unknown;
}

const keyType = avro.Type.forSchema('string') as unknown as Readable;

function readItems(at: Cursor, read: Reader): unknown[] {
  let count = readCount(at);
  // An array that grows takes room for 17 items, and most hold one.
  const items = new Array<unknown>(count);
  for (let index = 0; count > 0; count = readCount(at))
    for (; count > 0; count--) items[index++] = read(at);
  return items;
}

/** In the library, a length that is not a number spoils a pool of buffers, and every later read with it. */
const checkedBytes = readWith(avro.Type.forSchema('bytes'), (at) => {
  const length = readNumber(at);
  return at.buf.subarray(at.pos, (at.pos += length >= 0 ? length : Infinity));
});

/** A `typeHook`. The library believes any count, so one damaged byte could take all memory. */
export function withCheckedCounts(schema: unknown, options: object): avro.Type | undefined {
  if ((isJsonObject(schema) ? schema.type : schema) === 'bytes') return checkedBytes;
  if (!isJsonObject(schema) || schema instanceof avro.Type) return undefined;
  if (schema.type === 'array') {
    const array = new avro.types.ArrayType(schema as avro.Schema, options);
    const items = array.itemsType as unknown as Readable;
    const read: Reader = (at) => items._read(at);
    return readWith(array, (at) => readItems(at, read));
  }
  if (schema.type !== 'map') return undefined;
  const map = new avro.types.MapType(schema as avro.Schema, options);
  const values = map.valuesType as Readable;
  return readWith(map, (at) =>
    Object.fromEntries(
      readItems(at, () => [keyType._read(at), values._read(at)]) as [string, unknown][],
    ),
  );
}

/** A `typeHook`. Most fields of a manifest are optional, and the library reads any union slowly. */
function withQuickOptionals(schema: unknown, options: object): avro.Type | undefined {
  if (!Array.isArray(schema) || schema.length !== 2 || schema[0] !== 'null') return undefined;
  const union = new avro.types.UnwrappedUnionType(schema as avro.Schema, options);
  const [whole, value] = [union, union.types[1]] as unknown as [Readable, Readable];
  const readValue = value._read.bind(value);
  return readWith(union, (at) => {
    const branch = at.buf[at.pos];
    if (branch !== 0 && branch !== 2) return whole._read(at);
    at.pos++;
    return branch === 0 ? null : readValue(at);
  });
}

export const compileAvro = (schema: unknown) =>
  avro.Type.forSchema(schema as avro.Schema, {
    typeHook: (each, options) =>
      withQuickOptionals(each, options) ?? withCheckedCounts(each, options),
  });

export interface AvroFieldPlace {
  readonly id: number | undefined;
  readonly index: number;
  /** The name this layout gave the enclosing field. */
  readonly parent: string | undefined;
}

/** How the fields of some kind of Avro file appear in JavaScript. */
export interface AvroLayout {
  nameOf(place: AvroFieldPlace): string;
  /** Whether the longs directly under this name fit a `number`, which decodes much faster. */
  isSmall(name: string): boolean;
  /** Another way to decode the array of this name, given its items' schema. */
  readerFor?(name: string, items: unknown): Reader | undefined;
}

function rename(schema: unknown, layout: AvroLayout, parent?: string): unknown {
  const again = (inner: unknown) => rename(inner, layout, parent);
  if (schema === 'long') return parent !== undefined && layout.isSmall(parent) ? schema : bigLong;
  if (Array.isArray(schema)) return schema.map(again);
  if (!isJsonObject(schema)) return schema;
  if (schema.type === 'array') {
    const array = { type: 'array', items: again(schema.items) };
    const read = layout.readerFor?.(parent ?? '', schema.items);
    return read ? readWith(avro.Type.forSchema(array as avro.Schema), read) : array;
  }
  if (schema.type === 'map') return { type: 'map', values: again(schema.values) };
  if (schema.type === 'fixed' || schema.type === 'enum') return schema;
  if (!Array.isArray(schema.fields)) return again(schema.type);
  const fields = schema.fields.filter(isJsonObject).map((field, index) => {
    const id = typeof field['field-id'] === 'number' ? field['field-id'] : undefined;
    const name = layout.nameOf({ id, index, parent });
    return { name, type: rename(field.type, layout, name) };
  });
  return { type: 'record', name: schema.name, namespace: schema.namespace, fields };
}

/**
 * Compiles Avro schemas with their fields renamed by `layout`. Avro's encoding holds no names,
 * so this is how fields are matched by id whatever a writer called them.
 */
export function avroCodec(layout: AvroLayout): (schema: unknown) => avro.Type {
  const byText = new LRUCache<string, avro.Type, unknown>({
    max: 64,
    memoMethod: (_, __, { context }) => compileAvro(rename(context, layout)),
  });
  // Files with one schema share its object, which spares printing it for each.
  const byObject = new WeakMap<object, avro.Type>();
  return (schema) => {
    const type =
      byObject.get(schema as object) ?? byText.memo(JSON.stringify(schema), { context: schema });
    byObject.set(schema as object, type);
    return type;
  };
}

/** A decoded record: absent optional fields are null, and fields its schema lacks are missing. */
export type Decoded<T> = { readonly [Key in keyof T]?: T[Key] | null };

export const requiredField = (id: number, name: string, type: unknown) => ({
  name,
  type,
  'field-id': id,
});

export const optionalField = (id: number, name: string, type: unknown) => ({
  ...requiredField(id, name, ['null', type]),
  default: null,
});

export const record = (name: string, fields: readonly unknown[]) => ({
  type: 'record',
  name,
  fields,
});

export const listOf = (elementId: number, items: unknown) => ({
  type: 'array',
  items,
  'element-id': elementId,
});
