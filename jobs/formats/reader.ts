import type { DuckDBType } from '@duckdb/node-api';
import type { Engine } from '../../catalog/engine/engine.js';
import type { Field } from '../../catalog/format/types.js';
import { FirnError } from '../../config/errors.js';
import type { SourceFile } from './source-file.js';
import type { FormatOptions } from './source-options.js';
import type { Assumption } from './typing/readings.js';

/** What files have shown of how they spell numbers and dates, by their dialect. */
export type Conventions = Readonly<Record<string, readonly Assumption[] | undefined>>;

/** For files that hold no record, and so say nothing about any column. */
export class NoRecords extends FirnError {
  constructor(problem: string) {
    super('INVALID_INPUT', problem);
  }
}

export function unlessEmpty(error: unknown): undefined {
  if (!(error instanceof NoRecords)) throw error;
}

/** A record that could not be parsed. */
export interface Unreadable {
  /** With its file and line. */
  readonly problem: string;
  readonly text: string;
}

/** What a format's reader is asked for. */
export interface ReadRequest {
  readonly engine: Engine;
  readonly files: readonly SourceFile[];
  readonly options: FormatOptions;
  /** Columns whose types are settled. They come back as text, for the caller to convert. */
  readonly declared?: readonly Field[];
  /** Paths of fields that keep their text. They go through lists without naming them. */
  readonly texts?: readonly (readonly string[])[];
  /** Types that columns had before, and keep if their values still fit. */
  readonly hints?: readonly Field[];
  /** With it, a field of several types is a choice. Otherwise it is text. */
  readonly choices?: boolean;
  /** With it, types may come from the first rows, and the query throws if a later row differs. */
  readonly guess?: boolean;
  /** With it, files that hold no record give no rows, and are no error. */
  readonly mayBeEmpty?: boolean;
  /** What other files have shown. With `areFinal`, the files that are read do not settle each other. */
  readonly conventions?: { readonly known?: Conventions; readonly areFinal?: boolean };
  /** Takes a field that could be read in several ways, which is then text. Without it, that is an error. */
  readonly undecided?: (
    path: readonly string[],
    options: readonly { assumes: Assumption; type: DuckDBType }[],
  ) => void;
  /** The names of the columns of a file without a header, if it has as many. */
  readonly positions?: readonly string[];
  /** With it, a first line that looks like data is read as data. Otherwise that is an error. */
  readonly mayLackHeader?: boolean;
  /** A column to add, with the place of each row's file in `files`. */
  readonly fileIndex?: string;
  /** Takes a record that is left out. Without it, such a record is an error. */
  readonly reject?: (record: Unreadable) => void;
  /** For a decision that the user should know of. */
  readonly note: (text: string) => void;
}

export interface FileRows {
  readonly sql: string;
  /** Where reading has counted them anyway. */
  readonly rowCount?: number;
  /** For a format whose files declare them: the columns of each file, by its place in `files`. */
  readonly fileColumns?: ReadonlyMap<number, readonly { readonly name: string }[]>;
  /** Such as `a.csv, line 3, column 2`. */
  readonly locate?: (column: string, value: string, file?: number) => Promise<string | undefined>;
  /** For after the query has failed: the error of a file that cannot be decoded, if there is one. */
  readonly findFault?: () => Promise<unknown>;
  readonly conventions?: Conventions;
  /** That of the first file. */
  readonly dialect?: string;
  /** What the first file's first line is. A line of text above more text may be either. */
  readonly firstLine?: 'header' | 'data' | 'either';
}

/** SQL for the item of `values` that belongs to a row's file. */
export const perFileSql = (values: readonly (string | number)[], index = 'file_index') =>
  `([${values.join(', ')}])[${index}::BIGINT + 1]`;

export function isAmong(paths: ReadRequest['texts'], path: readonly string[]): boolean {
  const keyOf = (names: readonly string[]) => JSON.stringify(names).toLowerCase();
  return paths?.some((each) => keyOf(each) === keyOf(path)) ?? false;
}

/** Headers that differ only in case, spaces, hyphens or underscores name the same column. */
const looseName = (name: string) =>
  name
    .normalize()
    .toLowerCase()
    .replace(/[\s_-]+/g, '');

/** The one among `known` that `name` stands for. A near match counts only if it is the only one. */
export function matchName<Known extends { name: string }>(known: readonly Known[], name: string) {
  const same = known.find((each) => each.name.toLowerCase() === name.toLowerCase());
  const near = known.filter((each) => looseName(each.name) === looseName(name));
  return same ?? (near.length === 1 ? near[0] : undefined);
}
