import { sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { createTable } from '../engine/create-table.js';
import type { EngineOptions } from '../engine/engine-options.js';
import { withSqlNames } from '../engine/sql-names.js';
import type { Predicate } from '../format/predicate.js';
import { FILE_PATH, LINEAGE_FIELDS, ROW_POSITION } from '../format/reserved-fields.js';
import { currentSchema } from '../format/table-metadata.js';
import { tableNameText } from '../format/table-name.js';
import { versionOf } from '../format/time-travel.js';
import type { Field } from '../format/types.js';
import type { Storage } from '../storage/storage.js';
import type { Table, TableReader } from '../table/catalog.js';
import { type DataContext, noRowsSql, type OpenScan, openScan } from '../table/scan/open-scan.js';
import { planAppends } from '../table/scan/plan-appends.js';
import { planScan } from '../table/scan/plan-scan.js';
import { bindQuery, type NameScope, type Relation } from './bind-query.js';
import { planScans, withPlanner } from './pushed-filters.js';
import type { Travel } from './time-travel-syntax.js';
import { tokenize } from './tokens.js';

/** What a query read of one table. */
export interface ScanReport {
  readonly table: string;
  readonly snapshotId?: bigint;
  readonly filesScanned: number;
  readonly filesSkipped: number;
  readonly bytesScanned: number;
}

export interface TableRead {
  readonly table: Table;
  readonly travel?: Travel;
}

function versionFor({ table, travel }: TableRead) {
  const { snapshot, metadata } = versionOf(table.metadata, tableNameText(table.name), travel?.asOf);
  return { snapshot, metadata: withSqlNames(metadata) };
}

function planRead(storage: Storage, read: TableRead, filter: Predicate) {
  const { table, travel } = read;
  const { snapshot, metadata } = versionFor(read);
  if (!travel?.after) return planScan(storage, metadata, snapshot, filter, { onlyToRead: true });
  const after = versionOf(table.metadata, tableNameText(table.name), travel.after).snapshot;
  if (!after) throw new FirnError('SNAPSHOT_NOT_FOUND', 'The table has no snapshot yet');
  return planAppends(storage, metadata, { after: after.snapshotId, upTo: snapshot }, filter);
}

/** A table has the reserved columns only in a query that names them, or `*` would show them. */
function fieldsOf(relation: Exclude<Relation, { kind: 'view' }>, text: string): readonly Field[] {
  if (relation.kind === 'metadata') return relation.content.fields;
  if (relation.kind === 'external') return relation.external.table.fields;
  const { fields } = currentSchema(versionFor(relation).metadata);
  const named = new Set(tokenize(text).map(({ kind, value }) => kind !== 'string' && value));
  const reserved = [FILE_PATH, ROW_POSITION, ...LINEAGE_FIELDS].filter(
    ({ name }) => named.has(name) && !fields.some((field) => field.name === name),
  );
  return [...fields, ...reserved];
}

/** A user's query, checked and bound, with what each of its tables may skip. */
export interface PlannedQuery {
  readonly sql: string;
  readonly relations: readonly Relation[];
  filterOf(relation: Relation, fields: readonly Field[]): Predicate;
  usedFields(relation: Relation, fields: readonly Field[]): readonly Field[];
}

/** Plans in an engine that can reach no file. */
export function planQuery(
  catalog: TableReader,
  options: EngineOptions,
  text: string,
  { signal, scope }: { signal?: AbortSignal; scope?: NameScope } = {},
) {
  return withPlanner(options, signal, async (planner) => {
    const { sql, relations } = await bindQuery(planner, catalog, text, scope);
    for (const relation of relations) {
      const standIn =
        relation.kind === 'view' ? relation.standIn : noRowsSql(fieldsOf(relation, sql));
      const create =
        relation.kind === 'view' && !standIn
          ? `VIEW ${relation.sqlName} AS ${relation.sql}`
          : `TABLE ${relation.sqlName} AS ${standIn}`;
      await planner.run(`${relation.setUpSql}; CREATE ${create}`);
    }
    const columns = await planner.describe(sql);
    const scans = await planScans(planner, sql);
    const filterOf: PlannedQuery['filterOf'] = ({ database }, fields) =>
      scans.filterOf(database, fields);
    const usedFields: PlannedQuery['usedFields'] = ({ database }, fields) =>
      scans.usedFields(database, fields);
    return { sql, relations, columns, filterOf, usedFields };
  });
}

/** Makes a planned query's relations exist in an engine. `opened` gains the scans to release. */
export async function openRelations(context: DataContext, query: PlannedQuery, opened: OpenScan[]) {
  const { storage, engine } = context;
  const reports: ScanReport[] = [];
  const rowsOf = async (relation: Relation): Promise<string> => {
    if (relation.kind === 'view') return relation.sql;
    const fields = fieldsOf(relation, query.sql);
    if (relation.kind === 'external') {
      const scan = await relation.external.open(
        context,
        query.filterOf(relation, fields),
        query.usedFields(relation, fields),
      );
      const { filesScanned, filesSkipped, bytesScanned } = scan;
      const table = tableNameText(relation.external.table.name);
      opened.push(scan);
      reports.push({ table, filesScanned, filesSkipped, bytesScanned });
      return scan.sql;
    }
    const { snapshot, metadata } = versionFor(relation);
    if (relation.kind === 'metadata') {
      const rows = await relation.content.rows(storage, snapshot);
      return `SELECT * FROM memory.${await createTable(engine, fields, rows)}`;
    }
    const plan = await planRead(storage, relation, query.filterOf(relation, fields));
    const scan = await openScan(context, metadata, fields, plan.tasks);
    opened.push(scan);
    reports.push({
      table: tableNameText(relation.table.name),
      snapshotId: snapshot?.snapshotId,
      filesScanned: plan.tasks.length,
      filesSkipped: plan.skippedFiles,
      bytesScanned: sumOf(plan.tasks, ({ file }) => file.sizeBytes),
    });
    return scan.sql;
  };
  for (const relation of query.relations) {
    const rows = await rowsOf(relation);
    await engine.run(`${relation.setUpSql}; CREATE VIEW ${relation.sqlName} AS ${rows}`);
  }
  return reports;
}
