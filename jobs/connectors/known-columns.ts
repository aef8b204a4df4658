import type { Engine, EngineColumn } from '../../catalog/engine/engine.js';
import { quoteIdentifier } from '../../catalog/engine/sql-text.js';
import type { Field } from '../../catalog/format/types.js';
import type { Bookmark } from '../bookmarks/bookmarks.js';
import type { Conventions } from '../formats/reader.js';
import { mergeConventions } from '../formats/typing/settle.js';
import type { FieldPath } from '../frame/relation.js';
import { fieldOf, typeSql } from '../frame/types.js';
import { named } from '../frame/values.js';

/** No file and no partition has this name. */
export const COLUMNS_KEY = '\ncolumns';
const CONVENTIONS_KEY = '\nconventions';

type Remembered = readonly { name: string; sql: string; field?: Field }[];

const nullsOf = (columns: Remembered) =>
  columns.map(({ name, sql }) => `NULL::${sql} AS ${quoteIdentifier(name)}`);

/** The columns that a bookmarked source had before. They stay, so that later steps work on every batch. */
export class KnownColumns {
  private readonly before: Remembered;

  constructor(private readonly bookmark?: Bookmark) {
    this.before = bookmark?.get<Remembered>(COLUMNS_KEY) ?? [];
  }

  get fields(): Field[] {
    return this.before.flatMap(({ field }) => field ?? []);
  }

  /** Undefined if no column is known or declared. */
  noRowsSql(declared: readonly Field[]): string | undefined {
    const known =
      this.before.length > 0 ? this.before : declared.map(({ name }) => ({ name, sql: 'VARCHAR' }));
    return known.length > 0 ? `SELECT ${nullsOf(known).join(', ')} WHERE false` : undefined;
  }

  /** The rows of a query, with nulls for the known columns that it lacks. */
  async completeSql(engine: Engine, sql: string): Promise<string> {
    const own = await engine.describe(sql);
    const missing = this.before.filter(({ name }) => !named(own, name));
    return `SELECT ${['*', ...nullsOf(missing)].join(', ')} FROM (${sql})`;
  }

  /** What earlier batches have shown settles the doubts of a later one. */
  get conventions(): Conventions | undefined {
    return this.bookmark?.get<Conventions>(CONVENTIONS_KEY);
  }

  rememberConventions(shown?: Conventions): void {
    const all = mergeConventions([this.conventions, shown]);
    if (Object.keys(all).length > 0) this.bookmark?.set(CONVENTIONS_KEY, all);
  }

  /** A column that is text only because a step wants it so says nothing about its type. */
  remember(columns: readonly EngineColumn[], texts: readonly FieldPath[] = []): void {
    const asked = texts.map(([name = '']) => ({ name }));
    const now: Remembered = columns.map((column) => {
      const own = { name: column.name, sql: typeSql(column.type) };
      if (!named(asked, column.name)) return { ...own, field: fieldOf(column)[0] };
      const before = named(this.before, column.name);
      return before?.field ? before : own;
    });
    this.bookmark?.set(COLUMNS_KEY, now);
  }
}
