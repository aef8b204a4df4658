import { z } from 'zod';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { instantSql } from '../frame/sql.js';
import { convert, shownSql } from '../frame/convert.js';
import { defaultNameFor, valueAt } from '../frame/paths.js';
import { isNumber, memberName, typeName } from '../frame/types.js';
import { addColumnsSql, type Member } from '../frame/values.js';
import { nameOption, pathOption, transform } from './transform.js';

const MICROSECONDS = { seconds: 1_000_000, milliseconds: 1000, microseconds: 1 };

const name = nameOption.optional().describe("The default is the field's own name");
const zone = z.string().min(1).default('UTC').describe('Such as `Europe/Paris`');

/** SQL for an instant, which is null where the value is none. */
function instantOf(value: Member, format: string | undefined, place: string): string {
  const local = (time: string) => `timezone(${quoteString(place)}, ${time})`;
  if (format && Object.hasOwn(MICROSECONDS, format)) {
    const number = convert(value, { kind: 'decimal', precision: 26, scale: 6 }).sql;
    const micros = `${number} * ${MICROSECONDS[format as keyof typeof MICROSECONDS]}`;
    return `try(CASE WHEN ${micros} % 1 = 0 THEN make_timestamp((${micros})::BIGINT)::TIMESTAMPTZ END)`;
  }
  // A reader may have recognised the dates already.
  if (format && !/^(date|timestamp)/.test(memberName(value.type))) {
    const parsed = `try_strptime(${convert(value, { kind: 'string' }).sql}, ${quoteString(format)})`;
    // %Y would take 24 for the year 24.
    return `(CASE WHEN year(${parsed}) >= 100 THEN ${/%[zZ]/.test(format) ? parsed : local(parsed)} END)`;
  }
  if (isNumber(value.type))
    throw new FirnError(
      'INVALID_ARGUMENT',
      `${value.name} is a number; give its format: seconds, milliseconds or microseconds`,
    );
  const zoned = convert(value, { kind: 'timestamptz' }).sql;
  const hasZone = String.raw`regexp_matches(${value.sql}::VARCHAR, ':\d\d(\.\d*)? ?[A-Za-z+-]')`;
  return `(CASE WHEN ${hasZone} THEN ${zoned} ELSE ${local(convert(value, { kind: 'timestamp' }).sql)} END)`;
}

export const toTimestamp = transform({
  name: 'ToTimestamp',
  description: 'Turns a text or a number into a `timestamptz`',
  options: z.object({
    path: pathOption,
    name,
    format: z
      .string()
      .min(1)
      .optional()
      .describe(
        'Such as `%d/%m/%Y %H:%M`, or `seconds`, `milliseconds` or `microseconds` since 1970. The default is ISO 8601',
      ),
    zone: zone.describe('Of times that name none, such as `Europe/Paris`'),
  }),
  main: 'path',
  keepsRows: true,
  rejects: true,
  async build(stage, { path, format, ...options }, rows) {
    const value = valueAt(rows, path);
    const sql = instantOf(value, format, options.zone);
    const problem = `${shownSql(value.sql, path)} || ${quoteString(` is no time in the format ${format ?? 'ISO 8601'}`)}`;
    const fitting = await stage.checked(rows, [
      { fails: `${value.sql} IS NOT NULL AND ${sql} IS NULL`, problem },
    ]);
    return addColumnsSql(fitting, { name: options.name ?? defaultNameFor(stage, rows, path), sql });
  },
});

export const formatTimestamp = transform({
  name: 'FormatTimestamp',
  description: 'Turns a date or a time into text',
  options: z.object({
    path: pathOption,
    format: z.string().min(1).describe('Such as `%Y-%m-%d %H:%M`'),
    name,
    zone,
  }),
  keepsRows: true,
  build(stage, { path, format, ...options }, rows) {
    const { sql, type } = valueAt(rows, path);
    if (!/^(date|timestamp)/.test(memberName(type)))
      throw new FirnError(
        'INVALID_ARGUMENT',
        `${path} is a ${typeName(type)}; make it a timestamp first`,
      );
    const shifts = memberName(type) === 'timestamptz' && options.zone !== 'UTC';
    if (shifts && /%[zZ]/.test(format))
      throw new FirnError('INVALID_ARGUMENT', '%z and %Z can only be used in UTC');
    const local = shifts ? `timezone(${quoteString(options.zone)}, ${sql})` : sql;
    return addColumnsSql(rows, {
      name: options.name ?? defaultNameFor(stage, rows, path),
      sql: `strftime(${local}, ${quoteString(format)})`,
    });
  },
});

export const addCurrentTimestamp = transform({
  name: 'AddCurrentTimestamp',
  description: 'Adds the time at which the run, or the batch of a stream, began',
  options: z.object({
    name: nameOption.default('current_timestamp'),
    format: z.string().min(1).optional().describe('To have it as text'),
  }),
  main: 'name',
  keepsRows: true,
  build({ context }, { format, ...options }, rows) {
    const now = instantSql(context.startedAtMs);
    return addColumnsSql(rows, {
      name: options.name,
      sql: format ? `strftime(${now}, ${quoteString(format)})` : now,
    });
  },
});

const UNITS = { year: '%Y', month: '%m', day: '%d', hour: '%H', minute: '%M' };

export const addIngestionTimeColumns = transform({
  name: 'AddIngestionTimeColumns',
  description:
    'Adds `ingest_year`, `ingest_month` and so on, as text, from the time in UTC at which the run, or the batch of a stream, began',
  options: z.object({
    unit: z
      .enum(['year', 'month', 'day', 'hour', 'minute'])
      .default('hour')
      .describe('The finest unit'),
  }),
  main: 'unit',
  keepsRows: true,
  build({ context }, { unit: finest }, rows) {
    const units = Object.entries(UNITS).slice(0, Object.keys(UNITS).indexOf(finest) + 1);
    return addColumnsSql(
      rows,
      ...units.map(([unit, format]) => ({
        name: `ingest_${unit}`,
        sql: `strftime(${instantSql(context.startedAtMs)}, '${format}')`,
      })),
    );
  },
});
