import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { POSITION_KEY } from '../bookmarks/position.js';
import { typeOption } from '../formats/source-options.js';
import type { Relation, Rows } from '../frame/relation.js';
import { remoteOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { nameOption, transform } from '../transforms/transform.js';
import { Connection } from './connections/connection.js';
import { readRecords } from './connections/read-records.js';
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
  })
  .refine((given) => given.table ?? given.query, 'name a table or a query')
  .refine((given) => given.bookmark ?? !given.bookmarkKeys, 'bookmarkKeys need a bookmark');

type Options = z.output<typeof options>;

/** A source that is built again, after a batch of a stream, must not move its bookmark twice. */
const bookmarked = new WeakSet<Relation>();

function connectionRows(stage: Stage, given: Options): Promise<Rows> {
  const { context, relation, engine } = stage;
  const {
    table,
    query,
    where,
    partitions,
    hashField,
    bookmarkKeys: keys,
    bookmarkOrder: order,
  } = given;
  if (given.bookmark && bookmarked.has(relation))
    throw new FirnError(
      'INVALID_ARGUMENT',
      'Its new rows went with an earlier batch; read it inside the batch',
    );
  bookmarked.add(relation);
  return Connection.with(
    context.findConnection,
    given.connection,
    context.signal,
    async (connection) => {
      const what = `${[table, query, where].filter(Boolean).join(', ')} of ${given.connection}`;
      const bookmark = given.bookmark
        ? await context.bookmarks.claim(
            given.bookmark,
            `${what} by ${keys?.join(', ') ?? 'its key'} ${order}`,
          )
        : undefined;
      bookmark?.covers(relation);
      const [known, declared] = [new KnownColumns(bookmark), declaredFields(given.types)];
      const after = bookmark?.get<string>(POSITION_KEY);
      const request = {
        table,
        query: textFor(connection.url, query),
        where: textFor(connection.url, where),
        partitions,
        hashField,
        bookmark: bookmark && { keys, order, after },
      };
      const records = await readRecords(engine, connection, request, {
        declared,
        hints: known.fields,
        choices: true,
      });
      const sql = records.sql ?? known.noRowsSql(declared);
      if (sql === undefined)
        throw new FirnError(
          'INVALID_INPUT',
          `${what} has no records, so its columns are unknown; declare them with types`,
        );
      const rows = await withDeclaredTypes(
        stage,
        await stage.leaf(await known.completeSql(engine, sql), records.bytes),
        records.fields,
      );
      if (records.position !== undefined) bookmark?.set(POSITION_KEY, records.position);
      if (records.count > 0) known.remember(rows.columns);
      stage.sources.push(`${given.connection}:${table ?? 'query'}`);
      context.log.setBytes(relation, records.bytes);
      if (!stage.hasDropped && !context.profile) context.log.setRows(relation, records.count);
      return rows;
    },
  );
}

export const readConnection = transform({
  name: 'ReadConnection',
  description: 'Reads a table or a query of a database',
  options,
  main: 'connection',
  rejects: true,
  build: connectionRows,
});
