import * as duck from '@duckdb/node-api';
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { FirnError, required } from '../../config/errors.js';
import { listColumns, renumberFields, type Schema } from '../format/schema.js';
import {
  childrenOf,
  type Field,
  parsePrimitiveType,
  type PrimitiveType,
  type Type,
  typeText,
} from '../format/types.js';
import type { EngineColumn } from './engine.js';
import { foldCase } from './sql-names.js';
import { quoteIdentifier } from './sql-text.js';

type TypeName = {
  [Name in keyof typeof duck]: (typeof duck)[Name] extends DuckDBType ? Name : never;
}[keyof typeof duck];

const SQL_TYPES: Partial<Record<Type['kind'], TypeName>> = {
  boolean: 'BOOLEAN',
  int: 'INTEGER',
  long: 'BIGINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'TIMESTAMP',
  timestamptz: 'TIMESTAMPTZ',
  timestamp_ns: 'TIMESTAMP_NS',
  string: 'VARCHAR',
  uuid: 'UUID',
  fixed: 'BLOB',
  binary: 'BLOB',
  variant: 'VARIANT',
  // Always null, and never stored.
  unknown: 'INTEGER',
};

/** The DuckDB type that holds every value of an Iceberg type. */
export function sqlType(type: Type): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision}, ${type.scale})`;
    case 'struct':
      return `STRUCT(${columnDefinitions(type.fields)})`;
    case 'list':
      return `${sqlType(type.element.type)}[]`;
    case 'map':
      return `MAP(${sqlType(type.key.type)}, ${sqlType(type.value.type)})`;
    default: {
      const name = SQL_TYPES[type.kind];
      if (name) return name;
      throw new FirnError('UNSUPPORTED', `The type ${typeText(type)} is not supported`);
    }
  }
}

export function columnDefinitions(fields: readonly Field[]): string {
  return fields.map((field) => `${quoteIdentifier(field.name)} ${sqlType(field.type)}`).join(', ');
}

function clashIn(siblings: readonly Field[]): string | undefined {
  const seen = new Map<string, string>();
  for (const { name } of siblings) {
    const folded = foldCase(name);
    const other = seen.get(folded);
    if (other !== undefined) return `The columns "${other}" and "${name}" differ only in case`;
    seen.set(folded, name);
  }
  return undefined;
}

/** Why the engine cannot hold these columns without loss; undefined if it can. */
export function whyUnsupported(fields: readonly Field[]): string | undefined {
  for (const { field, name } of listColumns(fields)) {
    const { type } = field;
    const children = childrenOf(type);
    if (children.length === 0 && type.kind !== 'decimal' && !SQL_TYPES[type.kind]) {
      return `Column ${name} has the type ${typeText(type)}`;
    }
    const clash = clashIn(children);
    if (clash) return clash;
  }
  return clashIn(fields);
}

export function requireSupported(fields: readonly Field[]): void {
  const reason = whyUnsupported(fields);
  if (reason) throw new FirnError('UNSUPPORTED', `${reason}, which Firn cannot read or write`);
}

const ICEBERG_TYPES: Partial<Record<DuckDBTypeId, string>> = {
  [DuckDBTypeId.BOOLEAN]: 'boolean',
  [DuckDBTypeId.TINYINT]: 'int',
  [DuckDBTypeId.SMALLINT]: 'int',
  [DuckDBTypeId.INTEGER]: 'int',
  [DuckDBTypeId.UTINYINT]: 'int',
  [DuckDBTypeId.USMALLINT]: 'int',
  [DuckDBTypeId.BIGINT]: 'long',
  [DuckDBTypeId.UINTEGER]: 'long',
  [DuckDBTypeId.UBIGINT]: 'decimal(20, 0)',
  [DuckDBTypeId.HUGEINT]: 'decimal(38, 0)',
  [DuckDBTypeId.UHUGEINT]: 'decimal(38, 0)',
  [DuckDBTypeId.FLOAT]: 'float',
  [DuckDBTypeId.DOUBLE]: 'double',
  [DuckDBTypeId.DATE]: 'date',
  [DuckDBTypeId.TIME]: 'time',
  [DuckDBTypeId.TIME_NS]: 'time',
  [DuckDBTypeId.TIME_TZ]: 'time',
  [DuckDBTypeId.TIMESTAMP]: 'timestamp',
  [DuckDBTypeId.TIMESTAMP_S]: 'timestamp',
  [DuckDBTypeId.TIMESTAMP_MS]: 'timestamp',
  [DuckDBTypeId.TIMESTAMP_NS]: 'timestamp_ns',
  [DuckDBTypeId.TIMESTAMP_TZ]: 'timestamptz',
  [DuckDBTypeId.VARCHAR]: 'string',
  [DuckDBTypeId.ENUM]: 'string',
  [DuckDBTypeId.UUID]: 'uuid',
  [DuckDBTypeId.BLOB]: 'binary',
  [DuckDBTypeId.VARIANT]: 'variant',
  [DuckDBTypeId.SQLNULL]: 'unknown',
};

/** The Iceberg type nearest to a DuckDB one. Its field ids are 0. `name` is for errors. */
export function icebergType(type: DuckDBType, name: string): Type {
  const child = (childName: string, childType: DuckDBType, required = false): Field => ({
    id: 0,
    name: childName,
    required,
    type: icebergType(childType, `${name}.${childName}`),
  });
  switch (type.typeId) {
    case DuckDBTypeId.DECIMAL:
      return { kind: 'decimal', precision: type.width, scale: type.scale };
    case DuckDBTypeId.STRUCT:
      return { kind: 'struct', fields: type.entryNames.map((n) => child(n, type.typeForEntry(n))) };
    case DuckDBTypeId.LIST:
    case DuckDBTypeId.ARRAY:
      return { kind: 'list', element: child('element', type.valueType) };
    case DuckDBTypeId.MAP: {
      const key = child('key', type.keyType, true);
      return { kind: 'map', key, value: child('value', type.valueType) };
    }
    default: {
      const primitive: PrimitiveType | undefined = parsePrimitiveType(
        ICEBERG_TYPES[type.typeId] ?? '',
      );
      if (primitive) return primitive;
      const problem = `Column ${name} has the type ${type.toString()}, which Iceberg lacks; cast it`;
      throw new FirnError('UNSUPPORTED', problem);
    }
  }
}

/** `sqlType` as the engine describes it. */
export function engineType(type: Type): DuckDBType {
  switch (type.kind) {
    case 'decimal':
      return duck.DECIMAL(type.precision, type.scale);
    case 'struct':
      return new duck.DuckDBStructType(
        type.fields.map(({ name }) => name),
        type.fields.map((field) => engineType(field.type)),
      );
    case 'list':
      return duck.LIST(engineType(type.element.type));
    case 'map':
      return duck.MAP(engineType(type.key.type), engineType(type.value.type));
    case 'unknown':
      return duck.SQLNULL;
    default:
      return duck[required(SQL_TYPES[type.kind], 'SQL type')];
  }
}

/** A schema of optional columns for what a query returns. */
export function schemaOf(columns: readonly EngineColumn[]): Schema {
  const { fields } = renumberFields(
    columns.map(({ name, type }) => ({
      id: 0,
      name,
      required: false,
      type: icebergType(type, name),
    })),
  );
  return { schemaId: 0, fields, identifierFieldIds: [] };
}
