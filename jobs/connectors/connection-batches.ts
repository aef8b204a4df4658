import { randomUUID } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { deflateSync, inflateSync } from 'node:zlib';
import { FirnError, problemOf, required } from '../../config/errors.js';
import type { Bookmarks } from '../bookmarks/bookmarks.js';
import { POSITION_KEY } from '../bookmarks/position.js';
import type { Row } from '../frame/rows.js';
import { Connection, type FindConnection } from './connections/connection.js';
import type { BatchId, WriteRequest } from './connections/connector.js';

/**
 * Writes to a database exactly once, by a commit in two phases that the job's own commit decides:
 *
 * 1. A copy of the batch is stored in the target's journal.
 * 2. A transaction of the target writes the rows and marks the batch as written, and stays open.
 * 3. The job commits, with the batch's id among its bookmarks.
 * 4. The target's transaction commits.
 *
 * A run that dies before 3 has written nothing. After 3, the next run finds the id and does 2 and 4
 * from the copy. No source is read twice and no row is compared, so it does not matter what a retry sees.
 */

const BOOKMARK = 'exactly-once writes';

interface Position {
  readonly writer: string;
  readonly number: number;
  /** By connection, the ids of the last commit's batches, until they are known to be written. */
  readonly pending: Readonly<Record<string, string>>;
}

type Part = Omit<WriteRequest, 'batches'> | readonly Row[];

/** Node keeps this format readable by later versions, and it holds `bigint`, NaN and maps as they are. */
const encode = (part: Part) => deflateSync(serialize(part), { level: 1 }).toString('base64');
const decode = (text: string) => deserialize(inflateSync(Buffer.from(text, 'base64'))) as Part;

async function* partsOf(requests: readonly WriteRequest[]): AsyncIterable<string> {
  for (const { batches, ...request } of requests) {
    yield encode(request);
    for await (const rows of batches) yield encode(rows);
  }
}

/** The batches of each request must be read to their end before the next request. */
async function* requestsOf(parts: AsyncIterable<string>): AsyncIterable<WriteRequest> {
  const iterator = parts[Symbol.asyncIterator]();
  const next = async () => {
    const result = await iterator.next();
    return result.done ? undefined : decode(result.value);
  };
  let part = await next();
  async function* batches() {
    while ((part = await next()) && !('table' in part)) yield part;
  }
  while (part && 'table' in part) yield { ...part, batches: batches() };
}

const batchOf = ({ writer, number, pending }: Position, connection: string): BatchId => ({
  id: pending[connection] ?? '',
  writer: `${writer}/${connection}`,
  number,
});

export class ConnectionBatches {
  /** Of the commit that is under way. */
  private position?: Position;
  /** The connections that have stored its batch. */
  private open: Connection[] = [];
  /** The number of the last batch that this run has seen written. */
  private written?: number;

  constructor(
    private readonly find: FindConnection,
    private readonly signal: AbortSignal,
  ) {}

  /** Whether the commit that is under way has a batch. */
  get isPending(): boolean {
    return this.position !== undefined;
  }

  /** Before bookmarks are staged: writes what an earlier commit left, and names this one's batches. */
  async begin(bookmarks: Bookmarks, connections: readonly string[]): Promise<void> {
    if (connections.length === 0 && !(bookmarks.isLoaded && (await bookmarks.has(BOOKMARK))))
      return;
    if (connections.length > 0 && !bookmarks.isStored)
      throw new FirnError(
        'INVALID_ARGUMENT',
        `Cannot write to ${connections[0]} exactly once: this run's bookmarks are paused or disabled`,
      );
    const bookmark = await bookmarks.claim(BOOKMARK, 'the batches that were written to databases');
    const last = bookmark?.get<Position>(POSITION_KEY) ?? {
      writer: randomUUID(),
      number: 0,
      pending: {},
    };
    if (last.number !== this.written)
      for (const name of Object.keys(last.pending)) await this.recover(name, batchOf(last, name));
    this.written = last.number;
    const pending = Object.fromEntries(connections.map((name) => [name, randomUUID()]));
    if (connections.length > 0) this.position = { ...last, number: last.number + 1, pending };
    bookmark?.set(POSITION_KEY, this.position ?? { ...last, pending });
  }

  /** Steps 1 and 2. `write` sends the same rows as `requests` hold. */
  async prepare(
    name: string,
    requests: readonly WriteRequest[],
    write: (connection: Connection) => Promise<void>,
  ): Promise<void> {
    const batch = batchOf(required(this.position, 'the batch'), name);
    const connection = await Connection.open(this.find, name, this.signal);
    this.open.push(connection);
    await connection.guard(async () => {
      const { journal } = connection.thatCan('journal');
      await journal.store(batch, partsOf(requests));
      if (!(await journal.take(batch)))
        throw new FirnError(
          'CONCURRENT_CHANGE',
          `Cannot write to ${name} exactly once: another run of this job has committed meanwhile`,
        );
      await write(connection);
      await journal.check();
    });
  }

  /** Step 4. A transaction that was lost meanwhile is done again from the copy. */
  async commit(): Promise<void> {
    const { position, open } = this.detach();
    if (!position) return;
    try {
      const outcomes = await Promise.allSettled(open.map((connection) => connection.commit()));
      for (const [index, connection] of open.entries()) {
        const batch = batchOf(position, connection.name);
        if (outcomes[index]?.status === 'fulfilled') await clear(connection, batch);
        else await connection.close().then(() => this.recover(connection.name, batch));
      }
      this.written = position.number;
    } finally {
      await Promise.all(open.map((connection) => connection.close()));
    }
  }

  /** A batch keeps its copy unless the job's commit has definitely failed. */
  async abort({ mayHaveCommitted }: { mayHaveCommitted: boolean }): Promise<void> {
    const { position, open } = this.detach();
    await Promise.all(open.map((connection) => connection.close()));
    if (!position || mayHaveCommitted) return;
    for (const { name } of open)
      await Connection.with(this.find, name, this.signal, (connection) =>
        connection.thatCan('journal').journal.discard(batchOf(position, name)),
      ).catch(() => undefined);
  }

  private detach() {
    const { position, open } = this;
    this.position = undefined;
    this.open = [];
    return { position, open };
  }

  private async recover(name: string, batch: BatchId): Promise<void> {
    await Connection.with(this.find, name, this.signal, async (connection) => {
      const { journal } = connection.thatCan('journal');
      if (await journal.take(batch))
        for await (const request of requestsOf(journal.parts(batch)))
          await connection.thatCan('write').write(request);
      await connection.commit();
      await clear(connection, batch);
    }).catch((error: unknown) => {
      throw new FirnError(
        'CONNECTION_FAILED',
        `Cannot write the batch ${batch.id}, which the job has committed: ${problemOf(error)}. The target keeps a copy, and the next run tries again`,
      );
    });
  }
}

/** What stays after a failure here goes with the next batch. */
const clear = (connection: Connection, batch: BatchId) =>
  connection
    .thatCan('journal')
    .journal.clear(batch)
    .catch(() => undefined);
