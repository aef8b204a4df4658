import { readFile } from 'node:fs/promises';
import * as duck from '@duckdb/node-api';
import avro from 'avsc';
import { fillTable } from '../../../catalog/engine/create-table.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { readAvro as readContainer } from '../../../catalog/format/avro-container.js';
import { fromSignedBytes } from '../../../catalog/format/value-bytes.js';
import { isJsonObject } from '../../../catalog/format/wire.js';
import { memberName, typeSql } from '../../frame/types.js';
import type { FileRows, ReadRequest } from '../reader.js';
import { unionOfFiles } from '../typing/seen-columns.js';
import { reading } from '../source-file.js';
import { codecFor } from './codec.js';

/** Any Avro file, not only Iceberg's. The engine has no reader, so rows pass through JavaScript. */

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
  enum: same(duck.VARCHAR),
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

const valueOf = (column: Column, raw: unknown) =>
  raw === null ? null : column.value(raw as never);

class Columns {
  /** Undefined while a record's own fields are being read. */
  private readonly named = new Map<string, Column | undefined>();

  of(schema: unknown, type: avro.Type): Column {
    if (Array.isArray(schema)) return this.union(schema, type as avro.types.WrappedUnionType);
    if (type.name && this.named.has(type.name)) {
      const known = this.named.get(type.name);
      if (known) return known;
      throw new Error(`the record ${type.name} holds itself, which no column can`);
    }
    if (type.name) this.named.set(type.name, undefined);
    const column = this.define(isJsonObject(schema) ? schema : { type: schema }, type);
    if (type.name) this.named.set(type.name, column);
    return column;
  }

  private define(schema: Record<string, unknown>, type: avro.Type): Column {
    if (type instanceof avro.types.RecordType) {
      const declared = (schema.fields as { type: unknown }[]).map((field) => field.type);
      const members = type.fields.map((field, index) => ({
        name: field.name,
        column: this.of(declared[index], field.type),
      }));
      const entries = <T>(pick: (member: (typeof members)[number]) => T) =>
        Object.fromEntries(members.map((member) => [member.name, pick(member)]));
      return {
        type: duck.STRUCT(entries(({ column }) => column.type)),
        value: (raw: Record<string, unknown>) =>
          duck.structValue(entries(({ name, column }) => valueOf(column, raw[name]))),
      };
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

export async function readAvro({
  engine,
  files,
  fileIndex,
  choices,
}: ReadRequest): Promise<FileRows> {
  const parts = [];
  for (const [index, file] of files.entries()) {
    const table = engine.uniqueName('avro');
    await reading(file, async () => {
      const container = readContainer(await readFile(file.path));
      const codec = codecFor(container.schema);
      const record = new Columns().of(container.schema, codec);
      const { type } = record;
      if (type.typeId !== duck.DuckDBTypeId.STRUCT)
        throw new Error('it holds values that are not records');
      const columns = type.entryNames.map(
        (name) => `${quoteIdentifier(name)} ${typeSql(type.typeForEntry(name))}`,
      );
      function* rows() {
        for (const raw of container.records(codec))
          yield Object.values((valueOf(record, raw) as duck.DuckDBStructValue).entries);
      }
      await fillTable(engine, table, columns.join(', '), rows());
    });
    const sql = `SELECT *${fileIndex ? `, ${index} AS ${fileIndex}` : ''} FROM ${table}`;
    parts.push({ from: `(${sql})`, columns: await engine.describe(sql) });
  }
  const fileColumns = new Map(parts.map(({ columns }, index) => [index, columns]));
  return { sql: await unionOfFiles(engine, parts, { choices }), fileColumns };
}
