import type { EngineOptions } from '../engine/engine-options.js';
import { Engine } from '../engine/engine.js';
import { parseJson } from '../format/json.js';
import { allOf, ALWAYS, anyOf, type Predicate, type RowFilter } from '../format/predicate.js';
import type { Field } from '../format/types.js';
import { FirnError } from '../../config/errors.js';
import { noRowsSql } from '../table/scan/open-scan.js';
import {
  fromExpression,
  fromTableFilter,
  nodeOf,
  nodesOf,
  type PlanNode,
} from './plan-predicates.js';
import { findTableReferences } from './table-references.js';

/**
 * Files are skipped on the filters that DuckDB's own optimizer pushes down to empty stand-ins for
 * the tables. So casts, joins and subqueries mean here exactly what they will when the query runs.
 */

/** These would reason from the stand-ins being empty, or hide a scan's filters. */
const DISABLED_OPTIMIZERS = [
  'statistics_propagation',
  'late_materialization',
  'in_clause',
  'common_subplan',
  'common_subexpressions',
  'compressed_materialization',
  'join_filter_pushdown',
  'top_n',
  'top_n_window_elimination',
  'row_group_pruner',
];

/** An engine for parsing and planning untrusted SQL. It can reach no file at all. */
export function withPlanner<T>(
  options: EngineOptions,
  signal: AbortSignal | undefined,
  work: (planner: Engine) => Promise<T>,
): Promise<T> {
  return Engine.with({ ...options, threads: 1 }, signal, async (planner) => {
    await planner.run(`SET GLOBAL disabled_optimizers = '${DISABLED_OPTIMIZERS.join()}'`);
    await planner.confine([]);
    return work(planner);
  });
}

function scanPredicate(scan: PlanNode, parent: PlanNode, fields: readonly Field[]): Predicate {
  const pushed = nodesOf(nodeOf(scan.table_filters).filters).map(({ key, value }) =>
    fromTableFilter(nodeOf(value), fields[Number(key)]),
  );
  const columnAt = (index: number) => {
    const projected = Array.isArray(scan.projection_ids) ? (scan.projection_ids as number[]) : [];
    const column = nodesOf(scan.column_indexes)[projected[index] ?? index];
    // With children, the scan returns a part of the struct and not the column itself.
    return nodesOf(column?.child_indexes).length > 0 ? undefined : fields[Number(column?.index)];
  };
  const above = parent.type === 'LOGICAL_FILTER' ? nodesOf(parent.expressions) : [];
  return allOf([...pushed, ...above.map((node) => fromExpression(node, columnAt))]);
}

/** The columns that a scan returns or filters by, by their places. */
const usedColumns = (scan: PlanNode) => [
  ...nodesOf(scan.column_indexes).map(({ index }) => Number(index)),
  ...nodesOf(nodeOf(scan.table_filters).filters).map(({ key }) => Number(key)),
];

/**
 * Plans `sql` and says what it needs of a stand-in, by the name of the attached database that holds
 * it and nothing else.
 */
export async function planScans(planner: Engine, sql: string) {
  const query = 'SELECT json_serialize_plan($sql::VARCHAR, optimize := true)';
  const [[text] = []] = await planner.rows(query, { sql });
  const scans: { scan: PlanNode; parent: PlanNode }[] = [];
  const visit = (node: PlanNode, parent: PlanNode) => {
    if (node.type === 'LOGICAL_GET') scans.push({ scan: node, parent });
    for (const child of nodesOf(node.children)) visit(child, node);
  };
  // A plan that cannot be serialized has no `plans`, and then no file is skipped.
  const json = String(text).replace(/(?<!\\)("value":)(-?Infinity|NaN)/g, '$1null');
  for (const plan of nodesOf(nodeOf(parseJson(json)).plans)) visit(plan, {});

  const scansOf = (database: string) =>
    scans.filter(({ scan }) => nodeOf(scan.function_data).catalog === database);
  return {
    filterOf(database: string, fields: readonly Field[]): Predicate {
      const own = scansOf(database);
      if (own.length === 0) return ALWAYS;
      return anyOf(own.map(({ scan, parent }) => scanPredicate(scan, parent, fields)));
    },
    usedFields(database: string, fields: readonly Field[]): readonly Field[] {
      const own = scansOf(database);
      const used = new Set(own.flatMap(({ scan }) => usedColumns(scan)));
      return own.length === 0 ? fields : fields.filter((_, index) => used.has(index));
    },
  };
}

/** Checks that a user's SQL is one expression that names no table. Returns it in brackets. */
export async function checkExpression(planner: Engine, text: string): Promise<string> {
  // Parsing both without and with brackets proves that the text cannot close them.
  await findTableReferences(planner, `SELECT 1 WHERE ${text}\n`);
  const { sql, references } = await findTableReferences(planner, `SELECT (${text}\n)`);
  if (references.length === 0) return sql.slice('SELECT '.length);
  throw new FirnError('SQL_NOT_ALLOWED', `The expression "${text}" names a table`);
}

/** Checks a user's condition on rows with these columns. It can read nothing but the row. */
export function compileFilter(
  options: EngineOptions,
  fields: readonly Field[],
  condition: string,
): Promise<RowFilter> {
  return withPlanner(options, undefined, async (planner) => {
    await planner.run(`CREATE TABLE stand_in AS ${noRowsSql(fields)}`);
    const sql = await checkExpression(planner, condition);
    const query = `SELECT * FROM stand_in WHERE ${sql}`;
    await planner.describe(query);
    return { sql, predicate: (await planScans(planner, query)).filterOf('memory', fields) };
  });
}

/** Checks a user's expression for one value of one row. Returns it in brackets. */
export function compileValue(options: EngineOptions, fields: readonly Field[], text: string) {
  return withPlanner(options, undefined, async (planner) => {
    const rows = `(${noRowsSql(fields)})`;
    const sql = await checkExpression(planner, text);
    const { length } = await planner.describe(`SELECT ${sql} FROM ${rows}`);
    // A WHERE clause takes no unnest, window or aggregate, which add rows or read others.
    const asCondition = planner.describe(`FROM ${rows} WHERE ${sql} IS NULL`);
    if ((await asCondition.catch(() => undefined)) && length === 1) return sql;
    const problem = `Cannot use "${text}": it must give one value from its own row`;
    throw new FirnError('INVALID_SQL', problem);
  });
}
