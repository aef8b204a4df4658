import { z } from 'zod';
import { icebergType } from '../../catalog/engine/engine-types.js';
import { parsableTypeText } from '../../catalog/format/column-syntax.js';
import { groupBy, packBy } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import type { Bookmarks } from '../bookmarks/bookmarks.js';
import { blaming } from '../frame/blame.js';
import type { Relation, Rows } from '../frame/relation.js';
import { streamRows } from '../frame/rows.js';
import { named } from '../frame/values.js';
import type { WriteContext } from '../table-writes.js';
import { ConnectionBatches } from './connection-batches.js';
import { Connection, type FindConnection } from './connections/connection.js';
import type { WriteRequest } from './connections/connector.js';

export const writeConnectionOptions = z.strictObject({
  table: z.string().min(1).describe('A table, a collection, a topic or a stream'),
  mode: z
    .enum(['append', 'overwrite', 'upsert'])
    .optional()
    .describe('The default is `append`, and for DynamoDB `upsert`'),
  key: z
    .array(z.string().min(1))
    .min(1)
    .readonly()
    .optional()
    .describe("For `upsert`, and a new table's primary key. For a stream: each record's key"),
  create: z.boolean().default(true).describe('With `false`, a missing table is an error'),
  objectIds: z
    .array(z.string().min(1))
    .readonly()
    .optional()
    .describe(
      'For MongoDB: fields to write as object ids, beside those in which the collection has some',
    ),
  exactlyOnce: z
    .boolean()
    .default(false)
    .describe('For PostgreSQL and MySQL: the rows arrive if and only if the job commits'),
});

export type WriteConnectionOptions = z.input<typeof writeConnectionOptions>;

interface Pending extends Rows {
  readonly node: Pick<Relation, 'label' | 'type'>;
  readonly connection: string;
  readonly options: z.output<typeof writeConnectionOptions>;
}

/** A part of a stored batch must fit in one statement. */
const PART_CHARACTERS = 500_000;

/** Rows for databases and streams. They wait in the engine, so a job that fails sends nothing. */
export class ConnectionTargets {
  private pending: Pending[] = [];
  readonly batches: ConnectionBatches;
  rowsSent = 0;

  constructor(
    private readonly context: WriteContext,
    private readonly find: FindConnection,
  ) {
    this.batches = new ConnectionBatches(find, context.signal);
  }

  get isPending(): boolean {
    return this.pending.length > 0;
  }

  /** Returns the number of rows. */
  async write(write: Pending): Promise<number> {
    const { engine } = this.context;
    const key = write.options.key?.map((name) => {
      const column = named(write.columns, name);
      if (column) return column.name;
      throw new FirnError('INVALID_ARGUMENT', `The rows have no column ${name} for the key`);
    });
    await this.find(write.connection);
    const from = engine.uniqueName('outgoing');
    const [[count] = []] = await engine.rows(`CREATE TABLE ${from} AS FROM ${write.from}`);
    this.pending.push({ ...write, from, options: { ...write.options, key } });
    return Number(count);
  }

  /** Comes before the bookmarks of a commit are staged. */
  begin(bookmarks: Bookmarks): Promise<void> {
    const names = this.pending.flatMap((write) =>
      write.options.exactlyOnce ? write.connection : [],
    );
    return this.batches.begin(bookmarks, [...new Set(names)]);
  }

  /** All that goes through one connection is one transaction, where the database has them. */
  async send(): Promise<void> {
    const { engine, signal } = this.context;
    for (const [name, writes] of groupBy(this.pending, (write) => write.connection)) {
      const exactlyOnce = writes.some(({ options }) => options.exactlyOnce);
      const requestOf = (write: Pending) => ({ ...this.requestOf(write), exactlyOnce });
      const sendAll = async (connection: Connection) => {
        for (const write of writes) {
          const send = () => connection.thatCan('write').write(requestOf(write));
          await blaming(write.node, connection.guard(send));
          const [[count] = []] = await engine.rows(`SELECT count(*) FROM ${write.from}`);
          this.rowsSent += Number(count);
        }
        signal.throwIfAborted();
        if (!exactlyOnce) await connection.commit();
      };
      await blaming(
        writes[0].node,
        exactlyOnce
          ? this.batches.prepare(name, writes.map(requestOf), sendAll)
          : Connection.with(this.find, name, signal, sendAll),
      );
    }
    for (const { from } of this.pending.splice(0)) await engine.dropTable(from);
  }

  abort(outcome: { mayHaveCommitted: boolean }): Promise<void> {
    this.pending = [];
    return this.batches.abort(outcome);
  }

  private requestOf({ from, columns, options }: Pending): WriteRequest {
    const { engine } = this.context;
    async function* batches() {
      for await (const batch of streamRows(engine, `FROM ${from}`, columns))
        for (const some of packBy(batch, PART_CHARACTERS, ({ json }) => json.length))
          yield some.map(({ row }) => row);
    }
    return {
      ...options,
      columns: columns.map(({ name, type }) => ({
        name,
        type: parsableTypeText(icebergType(type, name)),
      })),
      batches: batches(),
    };
  }
}
