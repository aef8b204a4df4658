import { columnsById, columnsByName, type Schema } from './schema.js';
import { currentSchema, type Properties, type TableMetadata } from './table-metadata.js';

/** Prefixes of the table properties whose keys end in a column's name. */
export const METRICS_MODE = 'write.metadata.metrics.column.';
export const BLOOM_FILTER = 'write.parquet.bloom-filter-enabled.column.';
export const BLOOM_FILTER_FPP = 'write.parquet.bloom-filter-fpp.column.';

/** Those above, and those of Parquet that only other writers follow. */
const COLUMN_PROPERTY = /^(write\.(?:metadata\.metrics|parquet\.[\w-]+)\.column\.)(.+)$/s;

/** The properties once each has been renamed or dropped with its column. */
export function followColumns(properties: Properties, before: Schema, after: Schema): Properties {
  const staying: [string, string][] = [];
  const moved: [string, string][] = [];
  for (const [key, value] of Object.entries(properties)) {
    const [, prefix = '', name] = COLUMN_PROPERTY.exec(key) ?? [];
    const was = name === undefined ? undefined : columnsByName(before).get(name);
    const now = was && columnsById(after).get(was.field.id);
    if (!was || now?.name === was.name) staying.push([key, value]);
    else if (now) moved.push([prefix + now.name, value]);
  }
  return Object.fromEntries([...staying, ...moved]);
}

/** Iceberg Java changes no property of a table while one of these stands. */
export function metricsFaults(table: TableMetadata): string[] {
  return Object.keys(table.properties)
    .filter((key) => key.startsWith(METRICS_MODE))
    .filter((key) => !columnsByName(currentSchema(table)).has(key.slice(METRICS_MODE.length)))
    .map((key) => `Table property ${key} names no column of the table`);
}
