import { createHash } from 'node:crypto';
import { renumberFields } from '../../catalog/format/schema.js';
import { parseNameParts, type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { type Field, typeText } from '../../catalog/format/types.js';
import { type ExternalTable, locationOf } from '../../catalog/table/external-table.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { named } from '../frame/values.js';
import type { FoundTable } from './describe-tables.js';
import type { CrawlRules } from './spec.js';

/** What the catalog holds when a crawl begins. */
export interface CrawlState {
  readonly spec: CrawlRules;
  readonly ledger?: string;
  /** The crawler's own. */
  readonly tables: readonly ExternalTable[];
  /** All the names in its namespace. */
  readonly taken: readonly string[];
  /** Locations that have become Iceberg tables. */
  readonly converted: readonly string[];
}

export interface CrawlPlan {
  readonly save: ExternalTable[];
  readonly drop: TableName[];
  readonly steps: string[];
  readonly notes: string[];
  readonly metrics: Record<`tables${'Created' | 'Updated' | 'Deprecated' | 'Deleted'}`, number>;
}

/** Gives names that need no quoting. One that is taken gets a suffix that its location decides. */
export function namer({ spec, taken }: CrawlState) {
  const names = new Set(taken);
  return (ownName: string, location: string): TableName => {
    const plain = (spec.tablePrefix + ownName)
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]+/gu, '_')
      .replace(/^_|_$/g, '');
    const suffix = createHash('sha256').update(location).digest('hex').slice(0, 8);
    const name = plain && !names.has(plain) ? plain : `${plain || 'table'}_${suffix}`;
    names.add(name);
    return { namespace: parseNameParts(spec.namespace), name };
  };
}

function changesOf(before: readonly Field[], after: readonly Field[]): string[] {
  const changed = after.flatMap(({ name, type }) => {
    const old = named(before, name);
    if (!old) return `${name} is new`;
    return typeText(old.type) === typeText(type)
      ? []
      : `${name} was ${typeText(old.type)} and is ${typeText(type)}`;
  });
  return [
    ...changed,
    ...before.filter(({ name }) => !named(after, name)).map(({ name }) => `${name} is gone`),
  ];
}

function fieldsFor(
  { onSchemaChange }: CrawlRules,
  before: readonly Field[],
  found: readonly Field[],
) {
  const added = found.filter(({ name }) => !named(before, name));
  if (onSchemaChange === 'log') return before;
  const kept =
    onSchemaChange === 'add-columns'
      ? before
      : before.flatMap(({ name }) => named(found, name) ?? []);
  return renumberFields([...kept, ...added]).fields;
}

export function planCrawl(
  crawler: string,
  state: CrawlState,
  all: readonly FoundTable[],
  nameFor: ReturnType<typeof namer>,
): CrawlPlan {
  const { spec } = state;
  const metrics = { tablesCreated: 0, tablesUpdated: 0, tablesDeprecated: 0, tablesDeleted: 0 };
  const plan: CrawlPlan = { save: [], drop: [], steps: [], notes: [], metrics };
  const found = new Map(all.map((table) => [locationOf(table), table]));
  for (const location of state.converted)
    if (found.delete(location))
      plan.notes.push(`Passed over ${location}: it has become an Iceberg table`);
  if (found.size > (spec.maxTables ?? Infinity))
    throw new FirnError(
      'LIMIT_EXCEEDED',
      `The crawl found ${counted(found.size, 'table')}, such as ${[...found.keys()].slice(0, 3).join(', ')}, and maxTables is ${spec.maxTables}. Nothing was changed`,
    );

  for (const [location, { ownName, ...table }] of found) {
    const old = state.tables.find((each) => locationOf(each) === location);
    const name = old?.name ?? nameFor(ownName, location);
    const next = {
      ...table,
      fields: old ? fieldsFor(spec, old.fields, table.fields) : table.fields,
      crawler,
      remarks: old?.remarks,
      name,
    };
    const made = old ? changesOf(old.fields, next.fields) : [];
    const left = changesOf(next.fields, table.fields);
    if (left.length > 0)
      plan.notes.push(`${tableNameText(name)} was left as it is, though ${left.join(', ')}`);
    if (JSON.stringify(next) === JSON.stringify(old)) continue;
    const partitions =
      table.source.kind === 'files' && table.source.partitionKeys.length > 0
        ? [counted(table.source.partitions.length, 'partition')]
        : [];
    plan.steps.push(
      [
        `${old ? 'Update' : 'Create'} ${tableNameText(name)} from ${location}`,
        ...partitions,
        ...made,
      ].join('; '),
    );
    plan.save.push(next);
    metrics[old ? 'tablesUpdated' : 'tablesCreated']++;
  }

  for (const old of state.tables.filter((each) => !found.has(locationOf(each)))) {
    const gone = `${tableNameText(old.name)}: nothing is left at ${locationOf(old)}`;
    if (spec.onDelete === 'delete') {
      plan.drop.push(old.name);
      plan.steps.push(`Delete ${gone}`);
      metrics.tablesDeleted++;
    } else if (spec.onDelete === 'deprecate' && !old.deprecated) {
      plan.save.push({ ...old, deprecated: true });
      plan.steps.push(`Deprecate ${gone}`);
      metrics.tablesDeprecated++;
    } else plan.notes.push(gone);
  }
  return plan;
}
