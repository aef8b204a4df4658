import { FirnError } from '../../../config/errors.js';
import { defaultSql, fromEngineValue } from '../../engine/engine-values.js';
import type { Engine } from '../../engine/engine.js';
import { quoteIdentifier } from '../../engine/sql-text.js';
import { allOf, ALWAYS, anyOf, NEVER, type Predicate } from '../../format/predicate.js';
import { columnsById, findField } from '../../format/schema.js';
import { currentSchema, type TableMetadata } from '../../format/table-metadata.js';
import { type Field, isPrimitive } from '../../format/types.js';
import type { Table } from '../catalog.js';
import type { SnapshotOptions } from '../commit/add-snapshot.js';
import type { DataContext } from '../scan/open-scan.js';
import { conform } from '../write/conform.js';
import { changeRows, columnList, type PendingWrite } from './row-change.js';
import { lineageSql, requireTopColumn, writeChanged } from './row-commands.js';

/** Up to this many values of a key are listed, which skips more files than their range does. */
const LISTED_VALUES = 200;

function keyFields(table: TableMetadata, names: readonly string[]): Field[] {
  const schema = currentSchema(table);
  const identifiers = schema.identifierFieldIds.flatMap(
    (id) => columnsById(schema).get(id)?.name ?? [],
  );
  const keys = (names.length > 0 ? names : identifiers).map((name) =>
    requireTopColumn(table, name),
  );
  if (keys.length > 0) return keys;
  throw new FirnError(
    'INVALID_ARGUMENT',
    'An upsert needs a key: the table has no identifier fields',
  );
}

async function keyPredicate(engine: Engine, source: string, key: Field): Promise<Predicate> {
  if (!isPrimitive(key.type) || key.type.kind === 'variant') return ALWAYS;
  const [name, fieldId] = [quoteIdentifier(key.name), key.id];
  const values = async (sql: string) => (await engine.rows(sql)).flat().map(fromEngineValue);
  const listed = await values(`SELECT DISTINCT ${name} FROM ${source} LIMIT ${LISTED_VALUES + 1}`);
  const isNull: Predicate = { op: 'is-null', fieldId };
  if (listed.length <= LISTED_VALUES) {
    return anyOf(listed.map((value) => (value === null ? isNull : { op: 'eq', fieldId, value })));
  }
  const [low, high, hasNull] = await values(
    `SELECT min(${name}), max(${name}), bool_or(${name} IS NULL) FROM ${source}`,
  );
  const bound = (op: 'gt-eq' | 'lt-eq', value: typeof low): Predicate =>
    value === null || value === undefined ? ALWAYS : { op, fieldId, value };
  return anyOf([allOf([bound('gt-eq', low), bound('lt-eq', high)]), hasNull ? isNull : NEVER]);
}

async function requireUniqueKeys(engine: Engine, source: string, keys: readonly Field[]) {
  const [repeated] = await engine.rows(`SELECT row(${columnList(keys)})::VARCHAR, count(*)
    FROM ${source} GROUP BY ${columnList(keys)} HAVING count(*) > 1 LIMIT 1`);
  if (!repeated) return;
  const key = `(${keys.map(({ name }) => name).join(', ')}) = ${String(repeated[0])}`;
  throw new FirnError(
    'INVALID_INPUT',
    `The data has ${String(repeated[1])} rows with the key ${key}`,
  );
}

/**
 * Updates the rows whose key is in `sql` and inserts the rest. A column that `sql` lacks keeps its
 * value. Null equals null in a key. Without `keyNames`, the key is the table's identifier fields.
 */
export async function upsertRows(
  context: DataContext,
  table: Table,
  sql: string,
  keyNames: readonly string[],
  options?: SnapshotOptions,
): Promise<PendingWrite> {
  const { engine } = context;
  const { metadata } = table;
  const { fields } = currentSchema(metadata);
  const keys = keyFields(metadata, keyNames);
  const named = (await engine.describe(sql)).map(({ name }) => findField(fields, name));
  const given = fields.filter((field) => named.includes(field));
  const lacking = keys.find((key) => !given.includes(key));
  if (lacking)
    throw new FirnError('SCHEMA_MISMATCH', `The data lacks the key column ${lacking.name}`);

  const source = engine.uniqueName('source');
  // With a column that the table lacks, this fails and lists all the table's columns.
  const checked = await conform(engine, sql, named.includes(undefined) ? fields : given);
  await engine.run(`CREATE TABLE ${source} AS ${checked}`);
  await requireUniqueKeys(engine, source, keys);

  const same = keys
    .map(
      ({ name }) =>
        `old.${quoteIdentifier(name)} IS NOT DISTINCT FROM new.${quoteIdentifier(name)}`,
    )
    .join(' AND ');
  const columns = fields.map((field) => {
    const name = quoteIdentifier(field.name);
    if (given.includes(field)) return `new.${name}`;
    const fresh = defaultSql(field, 'writeDefault');
    return `CASE WHEN old._pos IS NULL THEN ${fresh} ELSE old.${name} END AS ${name}`;
  });
  const merged = (
    matched: string,
  ) => `SELECT ${columns.join(', ')}${lineageSql(metadata, 'old._row_id')}
    FROM ${source} AS new LEFT JOIN ${matched} AS old ON ${same}`;
  const change = {
    command: 'merge',
    predicate: allOf(await Promise.all(keys.map((key) => keyPredicate(engine, source, key)))),
    matching: (rows: string) =>
      `SELECT old.* FROM (${rows}) AS old SEMI JOIN ${source} AS new ON ${same}`,
    readsRows: true,
    write: (matched: string) => writeChanged(context, metadata, merged(matched)),
  } as const;
  const pending = await changeRows(context, table, change, options);
  await engine.dropTable(source);
  return pending;
}
