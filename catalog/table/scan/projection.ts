import { FirnError } from '../../../config/errors.js';
import { raiseSql } from '../../engine/engine-errors.js';
import { sqlType } from '../../engine/engine-types.js';
import {
  defaultSql,
  mapEntriesSql,
  mapListSql,
  memberSql,
  structSql,
} from '../../engine/engine-values.js';
import { quoteString } from '../../engine/sql-text.js';
import { NO_ID } from '../../format/parquet-schema.js';
import {
  canReadAs,
  childrenOf,
  type Field,
  isPrimitive,
  type PrimitiveType,
  type Type,
  typeText,
} from '../../format/types.js';

/** What a projection needs to know of the files it reads. */
export interface ProjectedFiles {
  /** One of them, for errors. */
  readonly location: string;
  /** Their common physical columns, with ids. */
  readonly fields: readonly Field[];
  /** The SQL for the one at `index`. */
  readonly columnSql: (index: number) => string;
  /** The value of a field that the manifest supplies, such as an identity partition's. */
  constantSql(field: Field): string | undefined;
}

/** Whether the engine already returns `stored` exactly as `wanted`. */
function isSame(stored: Type, wanted: Type): boolean {
  if (stored.kind !== wanted.kind) return false;
  if (isPrimitive(wanted)) return typeText(stored) === typeText(wanted);
  const [have, want] = [childrenOf(stored), childrenOf(wanted)];
  return (
    have.length === want.length &&
    have.every((field, index) => {
      const other = want[index];
      const matches = wanted.kind !== 'struct' || field.id === other?.id;
      return other && matches && field.name === other.name && isSame(field.type, other.type);
    })
  );
}

function primitiveSql(x: string, stored: PrimitiveType, wanted: PrimitiveType): string {
  const bytes = (type: PrimitiveType) => type.kind === 'binary' || type.kind === 'fixed';
  if (stored.kind === 'unknown') return `NULL::${sqlType(wanted)}`;
  if (bytes(stored) && wanted.kind === 'string') return `decode(${x})`;
  if (stored.kind === 'string' && bytes(wanted)) return `encode(${x})`;
  return `${x}::${sqlType(wanted)}`;
}

/**
 * The SQL for one table column over files of one layout. Fields are matched by id at every depth,
 * which DuckDB does only at the top, so a nested value that has changed shape is rebuilt.
 */
export function projectField(files: ProjectedFiles, wanted: Field): string {
  const memberOf = (
    siblings: readonly Field[],
    access: (index: number) => string,
    field: Field,
    depth: number,
  ): string => {
    const index = siblings.findIndex(({ id }) => id === field.id);
    const stored = siblings[index];
    if (stored) return convert(access(index), stored.type, field, depth);
    if (siblings.some(({ id }) => id === NO_ID)) {
      const problem = `${files.location} has columns without field ids, and the table has no name mapping`;
      throw new FirnError('UNSUPPORTED', problem);
    }
    return files.constantSql(field) ?? defaultSql(field, 'initialDefault');
  };

  const convert = (x: string, stored: Type, { type, name }: Field, depth: number): string => {
    if (isSame(stored, type)) return `${x}::${sqlType(type)}`;
    const inner = (y: string, from: Field, to: Field) => convert(y, from.type, to, depth + 1);
    if (stored.kind === 'struct' && type.kind === 'struct') {
      const access = (index: number) => memberSql(x, index);
      const struct = structSql(type.fields, (f) => memberOf(stored.fields, access, f, depth));
      return `CASE WHEN ${x} IS NOT NULL THEN ${struct} END`;
    }
    if (stored.kind === 'list' && type.kind === 'list') {
      return mapListSql(x, depth, (item) => inner(item, stored.element, type.element));
    }
    if (stored.kind === 'map' && type.kind === 'map') {
      return mapEntriesSql(x, depth, (key, value) => [
        inner(key, stored.key, type.key),
        inner(value, stored.value, type.value),
      ]);
    }
    if (isPrimitive(stored) && isPrimitive(type) && canReadAs(stored, type)) {
      return primitiveSql(x, stored, type);
    }
    const types = `as ${typeText(stored)}, which cannot be read as ${typeText(type)}`;
    return failingColumn('CORRUPT_FILE', `${files.location} stores ${name} ${types}`, type);
  };

  return memberOf(files.fields, files.columnSql, wanted, 0);
}

/** A column that fails only the queries that use it. */
export function failingColumn(code: FirnError['code'], problem: string, type?: Type): string {
  return `${raiseSql(code, quoteString(problem))}::${type ? sqlType(type) : 'VARCHAR'}`;
}
