import { z } from 'zod';
import { parseType } from '../../catalog/format/column-syntax.js';
import { kebabCase } from '../../config/setting-list.js';
import { parsedBy } from '../../config/shapes.js';

const character = z.string().length(1);

export const typeOption = parsedBy(parseType);

const typing = {
  dateFormat: z.string().min(1).optional().describe('How dates are spelled, such as `%d/%m/%Y`'),
  types: z
    .record(z.string(), typeOption)
    .optional()
    .describe('The types of some columns. A value that does not fit makes a bad record'),
  inferTypes: z.boolean().optional().describe('With `false`, every other value stays text'),
};

const encoding = z
  .string()
  .optional()
  .describe(
    'Such as `windows-1250`. The default is UTF-8, what a byte-order mark says, or Windows-1252 where the words show it',
  );

const grid = {
  ...typing,
  header: z
    .boolean()
    .optional()
    .describe(
      'With `false`, the first row is data and the columns are `column1`, `column2`… With `true`, it is a header even if it looks like data',
    ),
  skipLines: z
    .int()
    .min(0)
    .optional()
    .describe('Lines above the header. The default passes over titles and blank lines'),
  skipFirst: z
    .boolean()
    .optional()
    .describe('Pass over the first row below the header, such as one of units'),
  skipLast: z.boolean().optional().describe('Pass over the last row, such as one of totals'),
  nullValues: z
    .array(z.string())
    .readonly()
    .optional()
    .describe('Texts that mean null, beside the empty field'),
  keepBlankRows: z.boolean().optional().describe('Keep rows in which every field is empty'),
  decimalMark: z.enum(['.', ',']).optional().describe('What comes before a fraction'),
};

/** What each format can be told, in scripts, graphs and loads alike. */
export const FORMAT_OPTIONS = {
  csv: {
    delimiter: z
      .string()
      .min(1)
      .optional()
      .describe('The default is found among the comma, semicolon, tab, bar and Ctrl-A'),
    quote: z.string().max(1).optional().describe('The default is `"`. Empty turns quoting off'),
    escape: character
      .optional()
      .describe(
        'What escapes a quote in quotes. The default is a quote or a backslash, as the file shows',
      ),
    encoding,
    ...grid,
  },
  json: {
    jsonPath: z.string().optional().describe('Where the records are, such as `$.data[*]`'),
    encoding,
    ...typing,
  },
  parquet: {},
  avro: {},
  xlsx: {
    sheet: z.string().optional().describe('The default is the only one with a table'),
    ...grid,
  },
};

export type FileFormat = keyof typeof FORMAT_OPTIONS;

export const FILE_FORMATS = Object.keys(FORMAT_OPTIONS) as [FileFormat, ...FileFormat[]];

export const anyFormatOptions = z.object({
  ...FORMAT_OPTIONS.csv,
  ...FORMAT_OPTIONS.json,
  ...FORMAT_OPTIONS.xlsx,
});

export type FormatOptions = z.infer<typeof anyFormatOptions>;

/** An option as a message names it: for `firn load` and for a job. */
export function optionText(name: keyof FormatOptions, value?: string): string {
  const flag = kebabCase(name);
  if (value === undefined) return `--${flag} (${name} in a job)`;
  return `--${flag} ${/^[\w-]+$/.test(value) ? value : `'${value}'`} (${name} in a job)`;
}
