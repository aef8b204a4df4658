import { z } from 'zod';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';

/** A piece of SQL made by the `sql` tag. Placed in another, it stays SQL. */
export class Sql {
  constructor(readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export type SqlText = string | Sql;

export type SqlValue =
  Sql | string | number | bigint | boolean | Date | null | undefined | readonly SqlValue[];

export const instantSql = (ms: number) => `TIMESTAMPTZ '${new Date(ms).toISOString()}'`;

function literal(value: SqlValue): string {
  if (value instanceof Sql) return value.text;
  if (value === null || value === undefined) return 'NULL';
  if (typeof value === 'string') return quoteString(value);
  if (value instanceof Date) return instantSql(value.getTime());
  if (typeof value === 'object') return `[${value.map(literal).join(', ')}]`;
  // In brackets, so that a minus sign cannot join another and start a comment.
  return typeof value === 'number' && !Number.isFinite(value) ? `'${value}'::DOUBLE` : `(${value})`;
}

/** SQL in which every `${value}` is a value, whatever it holds: sql`origin = ${job.args.origin}`. */
export function sql(parts: TemplateStringsArray, ...values: SqlValue[]): Sql {
  return new Sql(parts.reduce((text, part, index) => text + literal(values[index - 1]) + part));
}

/** A column's name as SQL, whatever it holds. */
sql.column = (name: string): Sql => new Sql(quoteIdentifier(name));

/** Text in the language of a connection's source, with values that are yet to be placed in it. */
export class RemoteText {
  constructor(
    readonly parts: readonly string[],
    readonly values: readonly string[],
  ) {}

  /** With nothing escaped, so only to name it by. */
  toString(): string {
    return this.parts.map((part, index) => part + (this.values[index] ?? '')).join('');
  }
}

/** For a connection's `where` or `query`. A `${value}` between quotes stays between them. */
sql.remote = (parts: TemplateStringsArray, ...values: string[]): RemoteText =>
  new RemoteText(parts, values.map(String));

/** An option that a connection's source reads. In a graph, an argument in its quotes is escaped. */
export const remoteOption = z
  .union([z.string().min(1), z.instanceof(RemoteText)], 'expected text')
  .meta({ format: 'remote' });

/** An option that is SQL. In a graph, an argument placed in it becomes a value. */
export const sqlOption = z
  .union([z.string().min(1), z.instanceof(Sql)], 'expected SQL')
  .transform(String)
  .meta({ format: 'sql' });
