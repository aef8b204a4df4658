import * as duck from '@duckdb/node-api';
import avro from 'avsc';
import { MAX_DECIMAL_PRECISION } from '../../../catalog/format/types.js';
import { fromSignedBytes } from '../../../catalog/format/value-bytes.js';
import { valueText } from '../../../catalog/format/value-text.js';
import { isJsonObject } from '../../../catalog/format/wire.js';
import { firstRepeat } from '../../../config/collections.js';
import { memberName } from '../../frame/types.js';

/** The engine's types and values for those of an Avro schema that has plain names. */

interface Column {
  readonly type: duck.DuckDBType;
  /** From a value as avsc decodes it, which is not null. */
  value(raw: never): duck.DuckDBValue;
}

const same = (type: duck.DuckDBType): Column => ({ type, value: (raw: duck.DuckDBValue) => raw });
const instant = (scale: bigint): Column => ({
  type: duck.TIMESTAMPTZ,
  value: (raw: bigint) => duck.timestampTZValue(raw * scale),
});
const local = (scale: bigint): Column => ({
  type: duck.TIMESTAMP,
  value: (raw: bigint) => duck.timestampValue(raw * scale),
});
const clock = (scale: bigint): Column => ({
  type: duck.TIME,
  value: (raw: number | bigint) => duck.timeValue(BigInt(raw) * scale),
});
const bytes: Column = { type: duck.BLOB, value: (raw: Buffer) => duck.blobValue(raw) };
const nanos: Column = {
  type: duck.TIMESTAMP_NS,
  value: (raw: bigint) => duck.timestampNanosValue(raw),
};

const PLAIN: Record<string, Column> = {
  null: same(duck.VARCHAR),
  boolean: same(duck.BOOLEAN),
  int: same(duck.INTEGER),
  long: same(duck.BIGINT),
  float: same(duck.FLOAT),
  double: same(duck.DOUBLE),
  string: same(duck.VARCHAR),
  bytes,
  fixed: bytes,
};

/** By the underlying type and the logical one. The spec has readers ignore any other. */
const LOGICAL: Record<string, Column> = {
  'int date': { type: duck.DATE, value: (raw: number) => duck.dateValue(raw) },
  'int time-millis': clock(1000n),
  'long time-micros': clock(1n),
  'long timestamp-millis': instant(1000n),
  'long timestamp-micros': instant(1n),
  'long timestamp-nanos': nanos,
  'long local-timestamp-millis': local(1000n),
  'long local-timestamp-micros': local(1n),
  'long local-timestamp-nanos': nanos,
  'string uuid': {
    type: duck.UUID,
    value: (raw: string) => duck.uuidValue(BigInt(`0x${raw.replaceAll('-', '')}`)),
  },
};

/** Unions whose every value one type holds. */
const WIDEST: Record<string, Column | undefined> = {
  'int,long': { type: duck.BIGINT, value: (raw: number | bigint) => BigInt(raw) },
  'double,float': same(duck.DOUBLE),
  'double,int': same(duck.DOUBLE),
  'float,int': same(duck.DOUBLE),
  'double,float,int': same(duck.DOUBLE),
};

export const valueOf = (column: Column, raw: unknown) =>
  raw === null ? null : column.value(raw as never);

export class Columns {
  /** Undefined while a record's own fields are being read. */
  private readonly named = new Map<string, Column | undefined>();

  of(schema: unknown, type: avro.Type): Column {
    if (Array.isArray(schema)) return this.union(schema, type as avro.types.WrappedUnionType);
    if (type.name && this.named.has(type.name)) {
      const known = this.named.get(type.name);
      if (known) return known;
      throw new Error('a record holds itself, which no column can');
    }
    if (type.name) this.named.set(type.name, undefined);
    const column = this.define(isJsonObject(schema) ? schema : { type: schema }, type);
    if (type.name) this.named.set(type.name, column);
    return column;
  }

  private define(schema: Record<string, unknown>, type: avro.Type): Column {
    if (type instanceof avro.types.RecordType) return this.record(schema, type);
    if (Array.isArray(schema.originals)) {
      const symbols = schema.originals as string[];
      return { type: duck.VARCHAR, value: (raw: string) => symbols[Number(raw.slice(1))] ?? null };
    }
    if (type instanceof avro.types.ArrayType) {
      const item = this.of(schema.items, type.itemsType);
      return {
        type: duck.LIST(item.type),
        value: (raw: unknown[]) => duck.listValue(raw.map((each) => valueOf(item, each))),
      };
    }
    if (type instanceof avro.types.MapType) {
      const item = this.of(schema.values, type.valuesType as avro.Type);
      const value = (raw: object) =>
        duck.mapValue(
          Object.entries(raw).map(([key, each]) => ({ key, value: valueOf(item, each) })),
        );
      return { type: duck.MAP(duck.VARCHAR, item.type), value };
    }
    if (schema.logicalType === 'decimal') {
      const [precision, scale] = [Number(schema.precision), Number(schema.scale ?? 0)];
      // No decimal holds more, so the digits are kept as text.
      if (precision > MAX_DECIMAL_PRECISION) {
        const wide = { kind: 'decimal', precision, scale } as const;
        return {
          type: duck.VARCHAR,
          value: (raw: Buffer) => valueText(wide, fromSignedBytes(raw)),
        };
      }
      return {
        type: duck.DECIMAL(precision, scale),
        value: (raw: Buffer) => duck.decimalValue(fromSignedBytes(raw), precision, scale),
      };
    }
    const logical = `${String(schema.type)} ${String(schema.logicalType)}`;
    // Iceberg marks its timestamps without a zone in a way of its own.
    if (logical === 'long timestamp-micros' && schema['adjust-to-utc'] === false) return local(1n);
    return LOGICAL[logical] ?? PLAIN[String(schema.type)] ?? this.of(schema.type, type);
  }

  private record(schema: Record<string, unknown>, type: avro.types.RecordType): Column {
    const declared = schema.fields as { type: unknown; original: string }[];
    const members = type.fields.map((field, index) => ({
      key: field.name,
      name: declared[index]?.original ?? field.name,
      column: this.of(declared[index]?.type, field.type),
    }));
    const names = members.map(({ name }) => name);
    const twice = firstRepeat(names.map((name) => name.toLowerCase()));
    if (twice !== undefined)
      throw new Error(`it has two fields named ${twice}, whatever their case`);
    return {
      type: new duck.DuckDBStructType(
        names,
        members.map(({ column }) => column.type),
      ),
      value: (raw: Record<string, unknown>) =>
        duck.structValue(
          Object.fromEntries(
            members.map(({ key, name, column }) => [name, valueOf(column, raw[key])]),
          ),
        ),
    };
  }

  private union(schemas: readonly unknown[], { types }: avro.types.WrappedUnionType): Column {
    const branches = new Map(
      types.flatMap((type, index) =>
        type.typeName === 'null'
          ? []
          : [[type.branchName ?? '', this.of(schemas[index], type)] as const],
      ),
    );
    const members = [...branches].map(([branch, column], index, all) => {
      const name = memberName(column.type);
      const clashes = all.filter(([, other]) => memberName(other.type) === name).length > 1;
      return { branch, column, name: clashes ? `${name}${index + 1}` : name };
    });
    const widest =
      WIDEST[
        members
          .map(({ name }) => name)
          .sort()
          .join()
      ];
    if (widest)
      return { type: widest.type, value: (raw: object) => valueOf(widest, Object.values(raw)[0]) };
    const [only = { column: same(duck.VARCHAR) }] = members;
    return {
      type:
        members.length > 1
          ? duck.UNION(Object.fromEntries(members.map(({ name, column }) => [name, column.type])))
          : only.column.type,
      value(raw: Record<string, unknown>) {
        const member = members.find(({ branch }) => branch in raw);
        const value = member ? valueOf(member.column, raw[member.branch]) : null;
        return member && members.length > 1 ? duck.unionValue(member.name, value) : value;
      },
    };
  }
}
