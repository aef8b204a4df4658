import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { POSITION_KEY } from '../bookmarks/position.js';
import { typeOption } from '../formats/source-options.js';
import { tolerates } from '../frame/bad-records.js';
import type { Relation, Rows } from '../frame/relation.js';
import { remoteOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import { nameOption, transform } from '../transforms/transform.js';
import { ConnectionScan } from './connection-scan.js';
import { Connection } from './connections/connection.js';
import type { ReadResult } from './connections/connector.js';
import { recordsOf } from './connections/read-records.js';
import { declaredFields, withDeclaredTypes } from './declared-types.js';
import { bookmarkOption } from './file-source.js';
import { KnownColumns } from './known-columns.js';
import { textFor } from './remote-text.js';

export const connectionOption = nameOption.describe("A connection's name");

const options = z
  .object({
    connection: connectionOption,
    table: nameOption.optional().describe('A table, as `schema.table` if need be, or a collection'),
    query: remoteOption
      .optional()
      .describe(
        "In place of a table: the database's own SQL. With a collection: a pipeline in JSON",
      ),
    where: remoteOption
      .optional()
      .describe('A condition that the source applies: its own SQL, or a filter in JSON'),
    partitions: z.int().min(1).max(64).default(1).describe('How many parts to read side by side'),
    hashField: nameOption
      .optional()
      .describe('What splits the parts. The default is the primary key'),
    bookmark: bookmarkOption,
    bookmarkKeys: z
      .array(nameOption)
      .min(1)
      .readonly()
      .optional()
      .describe('Columns that only ever move one way. The default is the primary key'),
    bookmarkOrder: z.enum(['asc', 'desc']).default('asc').describe('The way that they move'),
    types: z
      .record(z.string(), typeOption)
      .optional()
      .describe("Types for some columns, in place of the source's"),
    pushDown: z
      .boolean()
      .default(true)
      .describe('Whether a SQL database sends only the rows and columns that the job uses'),
  })
  .refine((given) => given.table ?? given.query, 'name a table or a query')
  .refine((given) => given.bookmark ?? !given.bookmarkKeys, 'bookmarkKeys need a bookmark');

type Options = z.output<typeof options>;

/** A source that is built again, after a batch of a stream, must not move its bookmark twice. */
const bookmarked = new WeakSet<Relation>();

/** Words by which a user's SQL may give other rows when it runs again, even on the same snapshot. */
const MAY_VARY =
  /rand|uuid|clock|timeofday|sysdate|getdate|\b(now|cur(date|time)|(current|utc|unix)_(date|time)\w*|localtime\w*|limit|top|fetch|tablesample|over|distinct\s+on)\b/i;

/** Whether the rows, the columns' types, and the count of bad records, are the same however they are fetched. */
function canSelect(
  { relation }: Stage,
  url: string,
  { columns }: ReadResult,
  given: Options,
): boolean {
  const declared = declaredFields(given.types);
  const isSized = columns?.every(({ name, type }) => type !== 'decimal' || named(declared, name));
  const mayVary = [given.query, given.where].some(
    (sql) => sql && MAY_VARY.test(textFor(url, sql) ?? ''),
  );
  return given.pushDown && !mayVary && isSized === true && !tolerates(relation);
}

async function rowsOf(stage: Stage, connection: Connection, given: Options): Promise<Rows> {
  const { context, relation, engine } = stage;
  const { table, query, where, partitions, hashField, bookmarkKeys: keys } = given;
  const order = given.bookmarkOrder;
  const what = `${[table, query, where].filter(Boolean).join(', ')} of ${given.connection}`;
  const bookmark = given.bookmark
    ? await context.bookmarks.claim(
        given.bookmark,
        `${what} by ${keys?.join(', ') ?? 'its key'} ${order}`,
      )
    : undefined;
  bookmark?.covers(relation);
  const [known, declared] = [new KnownColumns(bookmark), declaredFields(given.types)];
  const result = await connection.thatCan('read').read({
    table,
    query: textFor(connection.url, query),
    where: textFor(connection.url, where),
    partitions,
    hashField,
    bookmark: bookmark && { keys, order, after: bookmark.get<string>(POSITION_KEY) },
  });
  const fetch = async (parts: ReadResult['parts']) => {
    const typing = { declared, hints: known.fields, choices: true };
    const records = await recordsOf(engine, { ...result, parts }, table ?? connection.name, typing);
    const sql = records.sql ?? known.noRowsSql(declared);
    if (sql === undefined)
      throw new FirnError(
        'INVALID_INPUT',
        `${what} has no records, so its columns are unknown; declare them with types`,
      );
    const leaf = await stage.leaf(await known.completeSql(engine, sql), records.bytes);
    return { ...records, rows: await withDeclaredTypes(stage, leaf, records.fields) };
  };

  const select = canSelect(stage, connection.url, result, given) && result.select?.bind(result);
  const isHeld = select && context.heldReads.hold(connection, partitions);
  const { rows, count, bytes } = await fetch(isHeld ? [] : result.parts);
  if (result.position !== undefined) bookmark?.set(POSITION_KEY, result.position);
  if (isHeld || count > 0) known.remember(rows.columns);
  stage.sources.push(`${given.connection}:${table ?? 'query'}`);
  if (isHeld) {
    const fields = rows.columns.map((column, index) => ({
      name: column.name,
      required: false,
      type: fieldOf(column)[0]?.type ?? ({ kind: 'unknown' } as const),
      // Negative, so that no member of a nested column has the same.
      id: -1 - index,
    }));
    return stage.add(rows.columns, new ConnectionScan(stage, connection, select, fields, fetch));
  }
  context.log.setBytes(relation, bytes);
  if (!stage.hasDropped && !context.profile) context.log.setRows(relation, count);
  return rows;
}

async function connectionRows(stage: Stage, given: Options): Promise<Rows> {
  const { context, relation } = stage;
  if (given.bookmark && bookmarked.has(relation))
    throw new FirnError(
      'INVALID_ARGUMENT',
      'Its new rows went with an earlier batch; read it inside the batch',
    );
  bookmarked.add(relation);
  const connection = await Connection.open(
    context.findConnection,
    given.connection,
    context.signal,
  );
  try {
    return await connection.guard(() => rowsOf(stage, connection, given));
  } finally {
    if (!context.heldReads.has(connection)) await connection.close();
  }
}

export const readConnection = transform({
  name: 'ReadConnection',
  description: 'Reads a table or a query of a database',
  options,
  main: 'connection',
  rejects: true,
  build: connectionRows,
});
