import { METRICS_MODE } from './column-properties.js';
import { columnsById } from './schema.js';
import { currentSchema, defaultSortOrder, type TableMetadata } from './table-metadata.js';
import { countProperty } from './table-properties.js';
import { childrenOf, type Field, isPrimitive } from './types.js';

/** A column has counts, and bounds of at most `width` characters or bytes unless that is 0. */
export interface MetricsMode {
  readonly width: number;
}

/** By field id. Undefined for a column that has no metrics. */
export type MetricsModes = (fieldId: number) => MetricsMode | undefined;

export const FULL_METRICS: MetricsModes = () => ({ width: Infinity });

const DEFAULT_MODE: MetricsMode = { width: 16 };

/** As in Iceberg Java, text that is no mode is ignored. */
function parseMode(text: string | undefined, fallback: MetricsMode | undefined) {
  const mode = text?.toLowerCase() ?? '';
  if (mode === 'none') return undefined;
  if (mode === 'counts') return { width: 0 };
  if (mode === 'full') return { width: Infinity };
  const width = Number(/^truncate\((\d+)\)$/.exec(mode)?.[1]);
  return width > 0 ? { width } : fallback;
}

/** A struct's own primitive fields come before those nested in its other fields. */
function primitivesByDepth(fields: readonly Field[]): Field[] {
  return [
    ...fields.filter(({ type }) => isPrimitive(type)),
    ...fields.flatMap(({ type }) => primitivesByDepth(childrenOf(type))),
  ];
}

/** The table's `write.metadata.metrics.*`, read as Iceberg Java's `MetricsConfig` reads them. */
export function metricsModes(table: TableMetadata): MetricsModes {
  const { properties } = table;
  const schema = currentSchema(table);
  const configured = properties['write.metadata.metrics.default'];
  const limit = countProperty(table, 'write.metadata.metrics.max-inferred-column-defaults', 100);
  const leaves = primitivesByDepth(schema.fields);
  const inferred = new Set(leaves.slice(0, limit).map(({ id }) => id));
  const isWide = configured === undefined && leaves.length > limit;
  const tableMode = isWide ? undefined : parseMode(configured, DEFAULT_MODE);
  const sorted = defaultSortOrder(table)
    .fields.filter(({ transform }) => !['bucket', 'void', 'unknown'].includes(transform.kind))
    .map(({ sourceId }) => sourceId);

  return (id) => {
    const name = columnsById(schema).get(id)?.name;
    const own = name === undefined ? undefined : properties[METRICS_MODE + name];
    if (own !== undefined) return parseMode(own, tableMode);
    if (sorted.includes(id) && !tableMode?.width) return DEFAULT_MODE;
    return isWide && inferred.has(id) ? DEFAULT_MODE : tableMode;
  };
}
