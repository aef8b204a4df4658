import type { Type } from '../../../catalog/format/types.js';

export type Cells = readonly (string | null)[];

export type Operator = '=' | '<>' | '<' | '<=' | '>' | '>=';

export interface SqlColumn {
  readonly name: string;
  /** As a connector reports it. */
  readonly type: string;
  /** SQL that gives its value as text with every digit, from SQL for the column. */
  readonly select?: (x: string) => string;
  /** The digits of a fraction that it keeps. A database rounds the rest away without a word. */
  readonly scale?: number;
  /**
   * SQL that holds for every row in which Firn's own comparison would, or undefined. A column whose
   * values the database orders in a way of its own has no such function.
   */
  readonly compare?: (x: string, operator: Operator, text: string) => string | undefined;
}

/** One connection to a database. All values come as text. */
export interface SqlSession {
  /** The longest statement that the server takes, if it has a limit. */
  readonly maxStatementBytes?: number;
  /** Begins a transaction, which for reading sees one snapshot. Values are only right inside one. */
  begin(access: 'read' | 'write'): Promise<void>;
  rows(sql: string): Promise<Cells[]>;
  batches(sql: string): AsyncIterable<readonly Cells[]>;
  /** Of a query, without reading its rows. */
  describe(sql: string): Promise<SqlColumn[]>;
  close(): Promise<void>;
}

/** The quoted names and the values of one INSERT. */
export interface Insert {
  readonly table: string;
  readonly columns: readonly string[];
  readonly rows: readonly (readonly string[])[];
}

export const insertSql = ({ table, columns, rows }: Insert) =>
  `INSERT INTO ${table} (${columns.join(', ')}) VALUES ${rows.map((row) => `(${row.join()})`).join()}`;

/** What differs between SQL databases. */
export interface SqlDialect {
  connect(): Promise<SqlSession>;
  /** Has the transactions of `others`, which have just begun, see what that of `first` does. */
  shareSnapshot?(first: SqlSession, others: readonly SqlSession[]): Promise<void>;
  quote(name: string): string;
  /** `text` is as `SqlColumn.select` gives it, for a column of this type. */
  literal(text: string, type: string): string;
  /** A number from 0 up to `parts`, or null. */
  partSql(x: string, parts: number): string;
  readonly tablesSql: string;
  primaryKeySql(table: readonly string[]): string;
  existsSql(table: readonly string[]): string;
  typeSql(type: Type, isKey: boolean): string;
  /** The statements of an upsert, in which no key comes twice. */
  upsertSql(insert: Insert, key: readonly string[]): string[];
  /** Whether CREATE TABLE would commit the transaction that it is in. */
  readonly commitsOnCreate: boolean;
  /** Unset for a database that cannot lock a row, and so cannot be written exactly once. */
  readonly twoPhase?: {
    /** Raises now what COMMIT would raise. */
    readonly checkSql?: string;
    /** Gives a row if a rollback would not undo the table's changes. */
    untransactedSql?(table: readonly string[]): string;
    /** Follows CREATE TABLE, to have a table that a rollback undoes. */
    readonly tableOptions?: string;
  };
}
