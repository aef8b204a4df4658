import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type GetShardIteratorInput,
  Kinesis,
  type Shard,
  waitUntilStreamExists,
} from '@aws-sdk/client-kinesis';
import { mapParallel, packBy } from '../../../config/collections.js';
import {
  defineConnector,
  type StreamChunk,
  type StreamPoll,
  type StreamRequest,
  type WriteRequest,
} from '../connections/connector.js';
import { awsConfig, requireAnswer, sendAll, unlessMissing } from './aws.js';
import { ServerClock } from './kinesis-clock.js';
import { recordKeyOf, recordValueOf, requireAppend } from './stream-writes.js';

/** A shard's position is a sequence number, `@` and a time, or one of these. */
const [START, ENDED] = ['start', 'ended'];

const RELIST_MS = 5000;
/** A shard takes five reads a second, from all of its readers together. */
const [BUSY_PAUSE_MS, IDLE_PAUSE_MS] = [250, 800];
const RETRIED = /^(ExpiredIterator|ProvisionedThroughputExceeded|KMSThrottling)Exception$/;
const [PUT_RECORDS, PUT_BYTES] = [500, 4_000_000];

function startOf(
  position: string,
): Pick<GetShardIteratorInput, 'ShardIteratorType' | 'Timestamp' | 'StartingSequenceNumber'> {
  if (position === START) return { ShardIteratorType: 'TRIM_HORIZON' };
  if (position.startsWith('@'))
    return { ShardIteratorType: 'AT_TIMESTAMP', Timestamp: new Date(Number(position.slice(1))) };
  return { ShardIteratorType: 'AFTER_SEQUENCE_NUMBER', StartingSequenceNumber: position };
}

/** Reads one stream through its splits and merges. */
class ShardReader {
  private readonly positions = new Map<string, string>();
  private readonly iterators = new Map<string, string>();
  /** The open shards that have been read to their tip. Busy ones are seldom all there at once. */
  private readonly caughtUp = new Set<string>();
  private shards: Shard[] = [];
  private listedAtMs = 0;

  constructor(
    private readonly client: Kinesis,
    private readonly clock: ServerClock,
    private readonly topic: string,
    private readonly request: StreamRequest,
  ) {
    for (const [key, position] of request.positions)
      if (key.startsWith(`${topic}/`)) this.positions.set(key.slice(topic.length + 1), position);
  }

  async poll(): Promise<StreamPoll> {
    const isListed = Math.abs(Date.now() - this.listedAtMs) >= RELIST_MS;
    const found = isListed ? await this.list() : [];
    if (found.length > 0) return { chunks: found, isCaughtUp: false };
    // A key's records stay in order, since a shard is read only after those that it came from.
    const isOver = (id?: string) => !id || (this.positions.get(id) ?? ENDED) === ENDED;
    const open = this.shards.filter(
      (shard) =>
        !isOver(shard.ShardId) &&
        isOver(shard.ParentShardId) &&
        isOver(shard.AdjacentParentShardId),
    );
    const reads = await mapParallel(open, 8, (shard) => this.read(shard));
    return {
      chunks: reads.map(({ chunk }) => chunk),
      isCaughtUp: reads.every(({ isCaughtUp }) => isCaughtUp),
    };
  }

  private moved(
    partition: string,
    position: string,
    records: StreamChunk['records'] = [],
  ): StreamChunk {
    this.positions.set(partition, position);
    return { topic: this.topic, partition, position, records };
  }

  private async list(): Promise<StreamChunk[]> {
    const { start, onDataLoss } = this.request;
    this.shards = [];
    for (let NextToken: string | undefined, first = true; first || NextToken; first = false) {
      const page = await this.client.listShards(
        NextToken ? { NextToken } : { StreamName: this.topic },
      );
      this.shards.push(...(page.Shards ?? []));
      ({ NextToken } = page);
    }
    this.listedAtMs = Date.now();
    const ids = this.shards.map(({ ShardId = '' }) => ShardId);
    const lost = [...this.positions].filter(
      ([id, position]) => position !== ENDED && !ids.includes(id),
    );
    for (const [id] of lost)
      onDataLoss(`The shard ${id} of ${this.topic} expired before it was read to its end`);
    const isFirst = this.positions.size === 0 && start !== 'earliest';
    const from = isFirst ? `@${start === 'latest' ? await this.nextSecond() : start}` : START;
    return [
      ...lost.map(([id]) => this.moved(id, ENDED)),
      ...ids.filter((id) => !this.positions.has(id)).map((id) => this.moved(id, from)),
    ];
  }

  /** A time that is after every record so far, and that the server has reached when it is returned. */
  private async nextSecond(): Promise<number> {
    const timeMs = this.clock.nowMs() + 1000;
    await sleep(1000);
    return timeMs;
  }

  /** Undefined if the shard is to be tried again. */
  private async fetch(ShardId: string, position: string) {
    const known = this.iterators.get(ShardId);
    this.iterators.delete(ShardId);
    try {
      const start = { StreamName: this.topic, ShardId, ...startOf(position) };
      const ShardIterator = known ?? (await this.client.getShardIterator(start)).ShardIterator;
      return await this.client.getRecords({ ShardIterator });
    } catch (error) {
      if (error instanceof Error && RETRIED.test(error.name)) return undefined;
      throw error;
    }
  }

  private async read(shard: Shard): Promise<{ chunk: StreamChunk; isCaughtUp: boolean }> {
    const { ShardId = '' } = shard;
    const position = this.positions.get(ShardId) ?? START;
    const isAhead = position.startsWith('@') && Number(position.slice(1)) > this.clock.nowMs();
    // The server's clock may be a second further than it is known to be.
    const isFuture = isAhead && Number(position.slice(1)) > this.clock.nowMs() + 1000;
    if (isAhead) return { chunk: this.moved(ShardId, position), isCaughtUp: isFuture };
    const reply = await this.fetch(ShardId, position);
    if (!reply) return { chunk: this.moved(ShardId, position), isCaughtUp: false };
    const records = (reply.Records ?? []).map((record) => ({
      offset: record.SequenceNumber ?? '',
      key: record.PartitionKey === undefined ? null : Buffer.from(record.PartitionKey),
      value: record.Data ?? null,
      timeMs: record.ApproximateArrivalTimestamp?.getTime() ?? Date.now(),
    }));
    const isAtTip = !reply.MillisBehindLatest;
    const isClosed = shard.SequenceNumberRange?.EndingSequenceNumber !== undefined;
    // It was closed when it was listed, before this read, so nothing can follow.
    const hasEnded = !reply.NextShardIterator || (isClosed && isAtTip && records.length === 0);
    if (isAtTip) this.caughtUp.add(ShardId);
    if (hasEnded) this.listedAtMs = 0;
    else this.iterators.set(ShardId, reply.NextShardIterator ?? '');
    const chunk = this.moved(
      ShardId,
      hasEnded ? ENDED : (records.at(-1)?.offset ?? position),
      records,
    );
    return { chunk, isCaughtUp: this.caughtUp.has(ShardId) && !isClosed && !hasEnded };
  }
}

async function* stream(client: Kinesis, request: StreamRequest): AsyncIterable<StreamPoll> {
  if (!request.topics) throw new Error('Kinesis streams are read by name, not by a pattern');
  const clock = new ServerClock(client);
  const readers = request.topics.map((topic) => new ShardReader(client, clock, topic, request));
  for (;;) {
    const polls = await mapParallel(readers, 4, (reader) => reader.poll());
    const isCaughtUp = polls.every((poll) => poll.isCaughtUp);
    const chunks = polls.flatMap((poll) => poll.chunks);
    const isIdle = isCaughtUp && chunks.every(({ records }) => records.length === 0);
    const pause = sleep(isIdle ? IDLE_PAUSE_MS : BUSY_PAUSE_MS);
    yield { chunks, isCaughtUp };
    await pause;
  }
}

async function write(client: Kinesis, request: WriteRequest): Promise<void> {
  const { table: StreamName, key, create } = request;
  requireAppend(request);
  if (create && !(await client.describeStreamSummary({ StreamName }).catch(unlessMissing))) {
    await client.createStream({ StreamName, StreamModeDetails: { StreamMode: 'ON_DEMAND' } });
    await waitUntilStreamExists({ client, minDelay: 1, maxWaitTime: 300 }, { StreamName });
  }
  for await (const batch of request.batches) {
    const records = batch.map((row) => ({
      Data: recordValueOf(row),
      PartitionKey: recordKeyOf(row, key) || randomUUID(),
    }));
    for (const pack of packBy(records, PUT_BYTES, ({ Data }) =>
      Math.max(Data.length, PUT_BYTES / PUT_RECORDS),
    ))
      await sendAll(pack, async (Records) => {
        const { Records: results = [] } = await client.putRecords({ StreamName, Records });
        return Records.filter((_, index) => results[index]?.ErrorCode);
      });
  }
}

export default defineConnector({
  async open(settings) {
    const client = new Kinesis(awsConfig(settings));
    await requireAnswer(client.listStreams({ Limit: 1 }));
    return {
      stream: (request) => stream(client, request),
      write: (request) => write(client, request),
      close: () => client.destroy(),
    };
  },
});
