import { rm } from 'node:fs/promises';
import { z } from 'zod';
import { icebergType, sqlType } from '../../catalog/engine/engine-types.js';
import type { Engine } from '../../catalog/engine/engine.js';
import { NO_DICTIONARY } from '../../catalog/engine/parquet-options.js';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import { defusedSql, mayBeFormula, textSql } from '../../catalog/sql/result-text.js';
import { FirnError } from '../../config/errors.js';
import { writeAvro } from './avro/write-avro.js';
import { compressBzip2 } from './compression.js';
import { writeXlsx } from './xlsx/write-xlsx.js';

export const outputOptions = z.object({
  format: z
    .enum(['csv', 'json', 'jsonl', 'parquet', 'avro', 'xlsx'])
    .describe('`json` is one array, and `jsonl` a record a line'),
  compression: z
    .enum(['none', 'gzip', 'bzip2', 'snappy', 'zstd', 'deflate'])
    .optional()
    .describe(
      'Text: none (the default), gzip or bzip2. Parquet: zstd, snappy, gzip or none. Avro: deflate or none',
    ),
  delimiter: z.string().min(1).optional().describe('For CSV'),
  quote: z.string().length(1).optional().describe('For CSV'),
  header: z.boolean().optional().describe('For CSV. With `false`, there is no line of names'),
  forSpreadsheets: z
    .boolean()
    .optional()
    .describe(
      "For CSV: start with a byte-order mark, and put `'` before text that a spreadsheet would run as a formula",
    ),
});

export type OutputOptions = z.infer<typeof outputOptions>;

const TEXT = ['none', 'gzip', 'bzip2'];

/** The first is the default. */
const COMPRESSIONS: Record<OutputOptions['format'], readonly string[]> = {
  csv: TEXT,
  json: TEXT,
  jsonl: TEXT,
  parquet: ['zstd', 'snappy', 'gzip', 'none'],
  avro: ['deflate', 'none'],
  xlsx: ['none'],
};

function compressionFor({ format, compression }: OutputOptions): string {
  const allowed = COMPRESSIONS[format];
  if (!compression || allowed.includes(compression)) return compression ?? allowed[0] ?? 'none';
  throw new FirnError(
    'INVALID_ARGUMENT',
    `The compression of ${format} is one of ${allowed.join(', ')}, not ${compression}`,
  );
}

export function endingFor(options: OutputOptions): string {
  const outer = { gzip: '.gz', bzip2: '.bz2' }[compressionFor(options)];
  return `.${options.format}${COMPRESSIONS[options.format] === TEXT ? (outer ?? '') : ''}`;
}

async function csvCopy(engine: Engine, sql: string, options: OutputOptions) {
  const { delimiter = ',', quote = '"', header = true, forSpreadsheets } = options;
  const gap = delimiter.replace('\\t', '\t');
  const special = quoteString(`^$|[\\r\\n]|\\Q${quote}\\E|\\Q${gap}\\E`);
  const [mark, doubled] = [quoteString(quote), quoteString(quote + quote)];
  const defused = (x: string) => (forSpreadsheets ? defusedSql(x) : x);
  const field = (x: string) =>
    `coalesce(CASE WHEN regexp_matches(${x}, ${special}) THEN ${mark} || replace(${x}, ${mark}, ${doubled}) || ${mark} ELSE ${x} END, '')`;
  const line = (cells: string[]) =>
    `concat_ws(${quoteString(gap)}, ${cells.map(field).join(', ')})`;
  const columns = await engine.describe(sql);
  const cells = columns.map(({ name, type }) => {
    const text = textSql(quoteIdentifier(name), type);
    return mayBeFormula(type) ? defused(text) : text;
  });
  const [[names] = []] = await engine.rows(
    `SELECT ${line(columns.map(({ name }) => defused(quoteString(name))))}`,
  );
  const start = (forSpreadsheets ? '\uFEFF' : '') + (header ? `${String(names)}\n` : '');
  const prefix = start ? `, PREFIX ${quoteString(start)}, SUFFIX ${quoteString('\n')}` : '';
  // The lines are made here, so the engine's writer must add nothing to them.
  return {
    sql: `SELECT ${line(cells)} FROM (${sql})`,
    options: `FORMAT csv, HEADER false, QUOTE '', ESCAPE '', DELIMITER '\x1f', NULLSTR '\x1e'${prefix}`,
  };
}

/** DuckDB would write a 128-bit integer, such as any sum of longs, as a double. */
async function parquetCopy(engine: Engine, sql: string) {
  const columns = await engine.describe(sql);
  const selected = columns.map(
    ({ name, type }) =>
      `${quoteIdentifier(name)}::${sqlType(icebergType(type, name))} AS ${quoteIdentifier(name)}`,
  );
  const floats = columns.some(({ type }) => /FLOAT|DOUBLE/.test(type.toString()));
  return {
    sql: `SELECT ${selected.join(', ')} FROM (${sql})`,
    options: `FORMAT parquet${floats ? `, ${NO_DICTIONARY}` : ''}`,
  };
}

/** Writes the rows of a query to one local file, and returns how many they are. */
export async function writeRowsTo(
  engine: Engine,
  sql: string,
  path: string,
  options: OutputOptions,
): Promise<number> {
  const { format } = options;
  const compression = compressionFor(options);
  if (format === 'xlsx') return writeXlsx(engine, sql, path);
  if (format === 'avro')
    return writeAvro(engine, sql, path, compression === 'none' ? 'null' : 'deflate');
  const copy =
    format === 'csv'
      ? await csvCopy(engine, sql, options)
      : format === 'parquet'
        ? await parquetCopy(engine, sql)
        : { sql, options: `FORMAT json, ARRAY ${format === 'json'}` };
  const own = /^(none|bzip2)$/.test(compression) ? 'uncompressed' : compression;
  const first = compression === 'bzip2' ? `${path}.plain` : path;
  const [[count] = []] = await engine.rows(
    `COPY (${copy.sql}) TO ${quoteString(first)} (${copy.options}, COMPRESSION '${own}')`,
  );
  if (first !== path) await compressBzip2(first, path).then(() => rm(first));
  return Number(count);
}
