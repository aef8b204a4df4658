import type { Engine } from '../../catalog/engine/engine.js';
import type { Field } from '../../catalog/format/types.js';
import type { SourceFile } from './source-file.js';
import type { FormatOptions } from './source-options.js';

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
  /** Types that columns had before, and keep if their values still fit. */
  readonly hints?: readonly Field[];
  /** With it, a field of several types is a choice. Otherwise it is text. */
  readonly choices?: boolean;
  /** With it, types may come from the first rows, and the query throws if a later row differs. */
  readonly guess?: boolean;
  /** With it, files that hold no record give no rows, and are no error. */
  readonly mayBeEmpty?: boolean;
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
  readonly locate?: (column: string, value: string) => Promise<string | undefined>;
}

/** SQL for the item of `values` that belongs to a row's file. */
export const perFileSql = (values: readonly (string | number)[], index = 'file_index') =>
  `([${values.join(', ')}])[${index}::BIGINT + 1]`;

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
