import { parseJson, stringifyJson } from '../format/json.js';
import type { Db } from './store.js';

/** What is attached to something, and goes when it goes: tags, say. No reader of a table needs any of it. */

export interface Annotated {
  /** `state`, `namespace`, `entry`, `job`, `run`, or a kind of definition. */
  readonly kind: string;
  /** A namespace's key, an id, or a name. */
  readonly subject: string;
}

const of = (db: Db, { kind, subject }: Annotated) =>
  db
    .selectFrom('annotations')
    .selectAll()
    .where((row) => row.and({ kind, subject }));

export async function findAnnotation<Value>(
  db: Db,
  on: Annotated,
  key: string,
): Promise<Value | undefined> {
  const row = await of(db, on).where('key', '=', key).executeTakeFirst();
  return row && (parseJson(row.value) as Value);
}

/** Those whose keys begin with `prefix/`, in the order of their keys. */
export async function listAnnotations<Value>(
  db: Db,
  on: Annotated,
  prefix: string,
): Promise<Value[]> {
  // "0" is the character after "/".
  const rows = await of(db, on)
    .where('key', '>', `${prefix}/`)
    .where('key', '<', `${prefix}0`)
    .orderBy('key')
    .execute();
  return rows.map(({ value }) => parseJson(value) as Value);
}

/** The subject that has an annotation under this key, if any has. */
export async function findAnnotated(
  db: Db,
  kind: string,
  key: string,
): Promise<Annotated | undefined> {
  return db
    .selectFrom('annotations')
    .select(['kind', 'subject'])
    .where((row) => row.and({ kind, key }))
    .executeTakeFirst();
}

/** Undefined removes it. */
export async function annotate(
  db: Db,
  { kind, subject }: Annotated,
  key: string,
  given: unknown,
): Promise<void> {
  if (given === undefined)
    return void (await db
      .deleteFrom('annotations')
      .where((row) => row.and({ kind, subject, key }))
      .execute());
  const value = stringifyJson(given);
  await db
    .insertInto('annotations')
    .values({ kind, subject, key, value })
    .onConflict((conflict) => conflict.columns(['kind', 'subject', 'key']).doUpdateSet({ value }))
    .execute();
}

/** All of them, or those whose keys begin with `prefix/`. */
export async function forgetAnnotations(
  db: Db,
  { kind, subject }: Annotated,
  prefix?: string,
): Promise<void> {
  const all = db.deleteFrom('annotations').where((row) => row.and({ kind, subject }));
  await (
    prefix === undefined ? all : all.where('key', '>', `${prefix}/`).where('key', '<', `${prefix}0`)
  ).execute();
}

export const onEntry = (id: string): Annotated => ({ kind: 'entry', subject: id });

export const onJob = (name: string): Annotated => ({ kind: 'job', subject: name });

export const THE_STATE: Annotated = { kind: 'state', subject: '' };
