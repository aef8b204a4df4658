import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { FirnError } from '../../../config/errors.js';
import { raiseSql } from '../../engine/engine-errors.js';
import { requireSupported, sqlType } from '../../engine/engine-types.js';
import {
  defaultSql,
  mapEntriesSql,
  mapListSql,
  memberSql,
  structSql,
} from '../../engine/engine-values.js';
import type { Engine, EngineColumn } from '../../engine/engine.js';
import { quoteIdentifier, quoteString } from '../../engine/sql-text.js';
import { type Field, isPrimitive, type Type, typeText } from '../../format/types.js';
import { checkedCast } from './checked-cast.js';
import { deepChecks } from './deep-cast.js';
import { MANY_COLUMNS, wideChecks } from './wide-rows.js';

/** A value on its way into a field. `name` is the field's full name. */
interface Input {
  readonly sql: string;
  readonly type: DuckDBType;
  readonly name: string;
  readonly depth: number;
}

const SHOWN_CHARACTERS = 100;

/** Pairs each field with the source column of its name. Every source column must find one. */
function matchByName(sources: readonly EngineColumn[], fields: readonly Field[], prefix: string) {
  const matched = new Map<Field, number>();
  for (const [index, { name }] of sources.entries()) {
    const field = fields.find((each) => each.name.toLowerCase() === name.toLowerCase());
    const exact = fields.find((each) => each.name === name) ?? field;
    if (!exact) {
      const names = fields.map((each) => prefix + each.name).join(', ');
      const problem = `The data has a column ${prefix}${name}, but the table has only ${names}`;
      throw new FirnError('SCHEMA_MISMATCH', problem);
    }
    if (matched.has(exact)) {
      throw new FirnError('SCHEMA_MISMATCH', `The data has the column ${prefix}${name} twice`);
    }
    matched.set(exact, index);
  }
  return matched;
}

/** Returns the SQL for each of `fields`, from the members that `access` reaches. */
function membersSql(
  sources: readonly EngineColumn[],
  access: (index: number) => string,
  fields: readonly Field[],
  parent?: Input,
): (field: Field) => string {
  const prefix = parent ? `${parent.name}.` : '';
  const matched = matchByName(sources, fields, prefix);
  return (field) => {
    const name = prefix + field.name;
    const index = matched.get(field) ?? -1;
    const source = sources[index];
    if (source) {
      return fieldSql(
        { sql: access(index), type: source.type, name, depth: parent?.depth ?? 0 },
        field,
      );
    }
    if (field.required && field.writeDefault === undefined) {
      throw new FirnError('SCHEMA_MISMATCH', `The data lacks the required column ${name}`);
    }
    return defaultSql(field, 'writeDefault');
  };
}

/** The SQL for a value that is not null; undefined where it has the wrong shape. */
function nestedSql(input: Input, { type }: Field): string | undefined {
  const { sql, type: from, depth } = input;
  const inner = (x: string, of: DuckDBType, field: Field) =>
    fieldSql({ sql: x, type: of, name: `${input.name}.${field.name}`, depth: depth + 1 }, field);
  if (from.typeId === DuckDBTypeId.STRUCT && type.kind === 'struct') {
    const members = from.entryNames.map((name) => ({ name, type: from.typeForEntry(name) }));
    const access = (index: number) => memberSql(sql, index);
    return structSql(type.fields, membersSql(members, access, type.fields, input));
  }
  const listed = from.typeId === DuckDBTypeId.LIST || from.typeId === DuckDBTypeId.ARRAY;
  if (listed && type.kind === 'list') {
    return mapListSql(sql, depth, (item) => inner(item, from.valueType, type.element));
  }
  if (from.typeId !== DuckDBTypeId.MAP || type.kind !== 'map') return undefined;
  return mapEntriesSql(sql, depth, (key, value) => [
    inner(key, from.keyType, type.key),
    inner(value, from.valueType, type.value),
  ]);
}

/** `value` and `name` are SQL. */
function misfitSql(value: string, name: string, type: Type): string {
  const shown = `'The value "' || left(${value}::VARCHAR, ${SHOWN_CHARACTERS})`;
  const rest = `'" does not fit column ' || ${name} || ${quoteString(` (${typeText(type)})`)}`;
  return raiseSql('VALUE_DOES_NOT_FIT', `${shown} || ${rest}`);
}

function deepSql({ sql, type: from, name }: Input, { type }: Field): string | undefined {
  const cases = deepChecks(sql, from, type)?.map(
    (leaf) =>
      `WHEN ${leaf.misfit} IS NOT NULL THEN ${misfitSql(leaf.misfit, quoteString(name + leaf.path), leaf.type)}`,
  );
  return cases && `CASE WHEN false THEN NULL ${cases.join(' ')} ELSE ${sql}::${sqlType(type)} END`;
}

function fieldSql(input: Input, field: Field): string {
  const x = input.sql;
  const column = `column ${input.name} (${typeText(field.type)})`;
  const misfit = misfitSql(x, quoteString(input.name), field.type);
  const whenNull = field.required
    ? raiseSql('VALUE_DOES_NOT_FIT', quoteString(`A null does not fit the required ${column}`))
    : 'NULL';

  let fitting: string | undefined;
  if (isPrimitive(field.type)) {
    const cast = checkedCast(x, input.type, field.type);
    if (cast?.value === x && cast.checks.length === 0 && !field.required) return x;
    const checks = cast && [`${cast.value} IS NOT NULL`, ...cast.checks];
    fitting = checks && `CASE WHEN ${checks.join(' AND ')} THEN ${cast.value} ELSE ${misfit} END`;
  } else {
    fitting = deepSql(input, field) ?? nestedSql(input, field);
  }
  return `(CASE WHEN ${x} IS NULL THEN ${whenNull} ELSE ${fitting ?? misfit} END)::${sqlType(field.type)}`;
}

/** Where many columns need a check, they share it. Returns their values, and a clause that checks them. */
function checkedTogether(
  sources: readonly EngineColumn[],
  access: (index: number) => string,
  fields: readonly Field[],
) {
  const matched = fields.length > MANY_COLUMNS ? [...matchByName(sources, fields, '')] : [];
  const columns = matched.flatMap(([field, index]) => {
    const [from, sql, { name, type: to }] = [sources[index]?.type, access(index), field];
    if (!from || field.required || !isPrimitive(to)) return [];
    const cast = checkedCast(sql, from, to);
    return cast && (cast.value !== sql || cast.checks.length > 0)
      ? { field, name, sql, from, to, value: cast.value }
      : [];
  });
  const shared = columns.length > MANY_COLUMNS ? columns : [];
  const cases = wideChecks(shared).map(
    ({ fails, value, name, type }) => `WHEN ${fails} THEN ${misfitSql(value, name, type)}`,
  );
  return {
    values: new Map(shared.map(({ field, value }) => [field, value])),
    where: cases.length > 0 ? `WHERE CASE ${cases.join(' ')} ELSE true END` : '',
  };
}

/**
 * Turns any query into one with exactly these fields, matching columns by name. Running it throws
 * VALUE_DOES_NOT_FIT at the first value that would change on the way in.
 */
export async function conform(engine: Engine, sql: string, fields: readonly Field[]) {
  requireSupported(fields);
  const sources = await engine.describe(sql);
  const access = (index: number) => `input${index}`;
  const alone = membersSql(sources, access, fields);
  const { values, where } = checkedTogether(sources, access, fields);
  const valueOf = (field: Field) => values.get(field) ?? alone(field);
  const names = fields.map(({ name }) => quoteIdentifier(name));
  const aliases = sources.map((_, index) => access(index));
  return `SELECT * FROM (SELECT ${fields.map(valueOf).join(',\n')}
    FROM (${sql}\n) AS input(${aliases.join(', ')}) ${where}) AS conformed(${names.join(', ')})`;
}
