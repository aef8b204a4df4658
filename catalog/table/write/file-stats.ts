import { fromEngineValue, memberSql } from '../../engine/engine-values.js';
import type { Engine } from '../../engine/engine.js';
import { readParquetSql } from '../../engine/sql-text.js';
import { type ColumnStats, statsFromFooter } from '../../format/column-stats.js';
import type { MetricsModes } from '../../format/metrics-modes.js';
import type { ParquetFooter } from '../../format/parquet-footer.js';
import { childrenOf, type Field, isFloating } from '../../format/types.js';
import { compareValues, type Value } from '../../format/values.js';

export interface WrittenFile {
  readonly path: string;
  readonly footer: ParquetFooter;
  /** Whether a float column is known to hold no NaN. */
  readonly lacksNans: (stats: ColumnStats) => boolean;
}

/** DuckDB gives no bounds for a row group that holds a NaN. */
export const boundsRuleOutNans = ({ bounds }: ColumnStats) => bounds !== undefined;

/** DuckDB cuts ASCII bounds to this many bytes, and gives none for other values that long. */
const FOOTER_BOUND_BYTES = 256;

const hasHighBit = (uuid: Value) => compareValues(uuid, Buffer.of(0x80)) >= 0;

/** Whether the footer leaves out something that a manifest is to hold. */
function needsReading(stats: ColumnStats, width: number, file: WrittenFile): boolean {
  const { type, bounds } = stats;
  if (stats.column.repeated || stats.nullCount === stats.valueCount) return false;
  if (stats.nullCount === undefined || (isFloating(type) && !file.lacksNans(stats))) return true;
  if (width === 0) return false;
  if (!bounds) return true;
  if (type.kind === 'uuid') return hasHighBit(bounds[0]) === hasHighBit(bounds[1]);
  const mayBeCut = (bound: Value) =>
    (typeof bound === 'string' || bound instanceof Uint8Array) &&
    bound.length >= FOOTER_BOUND_BYTES;
  return width >= FOOTER_BOUND_BYTES && bounds.some(mayBeCut);
}

/** By position, since a file's names need not be the table's, nor differ in more than case. */
function valueSql(fields: readonly Field[], [top, ...members]: readonly Field[]): string {
  let sql = `c${fields.findIndex((field) => field === top)}`;
  let siblings = top ? childrenOf(top.type) : [];
  for (const member of members) {
    sql = memberSql(sql, siblings.indexOf(member));
    siblings = childrenOf(member.type);
  }
  return sql;
}

async function readStats(engine: Engine, file: WrittenFile, stats: ColumnStats) {
  const { fields } = file.footer;
  const floating = isFloating(stats.type);
  const isNan = floating ? 'isnan(x)' : 'false';
  const sameSign = (digit: number) => `count(DISTINCT substr(x::VARCHAR, ${digit}, 1) >= '8') = 1`;
  const sameSigns = stats.type.kind === 'uuid' ? `${sameSign(1)} AND ${sameSign(20)}` : 'false';
  const [row = []] = await engine.rows(`
    SELECT count(*) - count(x), count(*) FILTER (${isNan}), ${sameSigns},
      min(x) FILTER (NOT ${isNan}), max(x) FILTER (NOT ${isNan})
    FROM (SELECT ${valueSql(fields, stats.column.path)} AS x
      FROM ${readParquetSql([file.path])} AS stored(${fields.map((_, i) => `c${i}`).join(', ')}))`);
  const [nulls, nans, signsAgree, lower = null, upper = null] = row.map(fromEngineValue);
  return {
    ...stats,
    nullCount: Number(nulls),
    nanCount: floating ? Number(nans) : undefined,
    bounds: lower === null || upper === null ? undefined : ([lower, upper] as const),
    signsAgree: signsAgree === true,
  };
}

/** Statistics of the columns that have metrics. Only what the footer lacks is read from the rows. */
export async function statsOfWrittenFile(engine: Engine, file: WrittenFile, modes: MetricsModes) {
  const all: ColumnStats[] = [];
  for (const stats of statsFromFooter(file.footer)) {
    const mode = modes(stats.column.field.id);
    if (!mode) continue;
    if (needsReading(stats, mode.width, file)) all.push(await readStats(engine, file, stats));
    else all.push(isFloating(stats.type) ? { ...stats, nanCount: 0 } : stats);
  }
  return all;
}
