import { FirnError } from '../../../config/errors.js';
import { raiseSql } from '../../engine/engine-errors.js';
import { valueSql } from '../../engine/engine-values.js';
import { quoteIdentifier, quoteString } from '../../engine/sql-text.js';
import { partitionKey } from '../../format/content-file.js';
import { ALWAYS, type RowFilter } from '../../format/predicate.js';
import { findField } from '../../format/schema.js';
import { currentSchema, defaultSpec, type TableMetadata } from '../../format/table-metadata.js';
import type { Field } from '../../format/types.js';
import type { Table } from '../catalog.js';
import type { SnapshotOptions } from '../commit/add-snapshot.js';
import type { DataContext } from '../scan/open-scan.js';
import { conform } from '../write/conform.js';
import { discardFiles } from '../write/discard-files.js';
import { termOf } from '../write/expressions.js';
import { tableOrder, writeDataFiles, writeFiles } from '../write/write-files.js';
import { changeRows, type PendingWrite, storedFields } from './row-change.js';

const where = (filter: RowFilter) => (rows: string) =>
  `SELECT * FROM (${rows}) WHERE ${filter.sql}`;

/** A column that a command can set: one at the top level. */
export function requireTopColumn(table: TableMetadata, name: string): Field {
  const { fields } = currentSchema(table);
  const field = findField(fields, name);
  if (field) return field;
  const names = fields.map((each) => each.name).join(', ');
  throw new FirnError('INVALID_ARGUMENT', `There is no column ${name}; the columns are ${names}`);
}

/** What format v3 adds to a changed row: it keeps its id, and takes this commit's number. */
export const lineageSql = (table: TableMetadata, rowId: string) =>
  table.formatVersion >= 3
    ? `, ${rowId} AS _row_id, NULL::BIGINT AS _last_updated_sequence_number`
    : '';

/** Writes rows that have the table's columns, and in format v3 their lineage. */
export async function writeChanged(context: DataContext, table: TableMetadata, sql: string) {
  const fields = storedFields(table);
  const order = await tableOrder(context.engine, table);
  return writeFiles(context, table, await conform(context.engine, sql, fields), { fields, order });
}

export function deleteRows(
  context: DataContext,
  table: Table,
  filter: RowFilter,
  options?: SnapshotOptions,
): Promise<PendingWrite> {
  const change = {
    command: 'delete',
    predicate: filter.predicate,
    matching: where(filter),
  } as const;
  return changeRows(context, table, change, options);
}

/** Takes whole files out, with all of their rows. */
export function deleteFiles(
  context: DataContext,
  table: Table,
  paths: ReadonlySet<string>,
): Promise<PendingWrite> {
  const change = {
    command: 'delete',
    predicate: ALWAYS,
    decides: ({ path }: { path: string }) => paths.has(path),
    matching: (rows: string) => rows,
  } as const;
  return changeRows(context, table, change);
}

/** `assignments` holds checked SQL over the row as it was, by column name. */
export function updateRows(
  context: DataContext,
  table: Table,
  assignments: Readonly<Record<string, string>>,
  filter: RowFilter,
  options?: SnapshotOptions,
): Promise<PendingWrite> {
  const { metadata } = table;
  const values = new Map(
    Object.entries(assignments).map(([name, sql]) => [requireTopColumn(metadata, name), sql]),
  );
  const columns = currentSchema(metadata).fields.map((field) => {
    const name = quoteIdentifier(field.name);
    return `${values.get(field) ?? name} AS ${name}`;
  });
  const selected = columns.join(', ') + lineageSql(metadata, '_row_id');
  const write = (matched: string) =>
    writeChanged(context, metadata, `SELECT ${selected} FROM ${matched}`);
  const { predicate } = filter;
  const change = { predicate, matching: where(filter), readsRows: true, write };
  return changeRows(context, table, { command: 'update', ...change }, options);
}

/** Replaces the rows that match a filter. Every new row must match it, so a rerun is harmless. */
export async function overwriteWhere(
  context: DataContext,
  table: Table,
  sql: string,
  filter: RowFilter,
  options?: SnapshotOptions,
): Promise<PendingWrite> {
  const rows = await conform(context.engine, sql, currentSchema(table.metadata).fields);
  const problem = `A new row does not match the filter ${filter.sql.replace(/\n/g, '')}: `;
  const stray = raiseSql('INVALID_INPUT', `${quoteString(problem)} || left(new_row::VARCHAR, 200)`);
  const checked = `SELECT * FROM (${rows}) AS new_row
    WHERE CASE WHEN ${filter.sql} THEN true ELSE ${stray} END`;
  const write = () => writeDataFiles(context, table.metadata, checked);
  const change = { predicate: filter.predicate, matching: where(filter), write };
  return changeRows(context, table, { command: 'overwrite', ...change }, options);
}

/** Replaces the partitions that the new rows fall in, also where older specs hold their rows. */
export async function overwritePartitions(
  context: DataContext,
  table: Table,
  sql: string,
  options?: SnapshotOptions,
): Promise<PendingWrite> {
  const { specId, fields } = defaultSpec(table.metadata);
  const columns = currentSchema(table.metadata).fields;
  const terms = await Promise.all(fields.map((field) => termOf(context.engine, columns, field)));
  const files = await writeDataFiles(context, table.metadata, sql);
  const partitions = new Map(files.map((file) => [partitionKey(file), file.partition]));
  const tuples = [...partitions.values()].map((partition) => {
    const values = terms.map(({ type }, index) => valueSql(type, partition[index] ?? null));
    return `(${['true', ...values].join(', ')})`;
  });
  // The terms name the table's columns bare, so nothing here may share a name with one.
  const replaced = context.engine.uniqueName('replaced');
  const compared = ['true', ...terms.map((term) => term.sql)];
  const names = compared.map((_, index) => `${replaced}_${index}`);
  const same = compared.map((term, index) => `${names[index]} IS NOT DISTINCT FROM ${term}`);
  try {
    const change = {
      command: 'overwrite',
      predicate: ALWAYS,
      decides: (file: (typeof files)[number]) =>
        file.specId === specId || files.length === 0
          ? partitions.has(partitionKey(file))
          : undefined,
      matching: (rows: string) =>
        files.length === 0
          ? rows
          : `SELECT * FROM (${rows})
            SEMI JOIN (VALUES ${tuples.join(', ')}) AS ${replaced}(${names.join(', ')})
            ON ${same.join(' AND ')}`,
      write: () => Promise.resolve(files),
    } as const;
    return await changeRows(context, table, change, options);
  } catch (error) {
    await discardFiles(
      context.storage,
      files.map(({ path }) => path),
    );
    throw error;
  }
}
