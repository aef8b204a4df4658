/** Prefixes of the table properties whose keys end in a column's name. */
export const METRICS_MODE = 'write.metadata.metrics.column.';
export const BLOOM_FILTER = 'write.parquet.bloom-filter-enabled.column.';
export const BLOOM_FILTER_FPP = 'write.parquet.bloom-filter-fpp.column.';
