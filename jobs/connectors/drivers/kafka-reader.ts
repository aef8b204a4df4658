import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import * as kafka from '@platformatic/kafka';
import { groupBy } from '../../../config/collections.js';
import type { StreamChunk, StreamPoll, StreamRequest } from '../connections/connector.js';
import { committedRecords } from './kafka-log.js';
import { NoLeader, type Outage } from './kafka-outage.js';

const RELIST_MS = 5000;
const WAIT_MS = 200;
const [FETCH_BYTES, PARTITION_BYTES] = [8 * 1024 * 1024, 2 * 1024 * 1024];
const READ_COMMITTED = 1;
const [EARLIEST, LATEST] = [-2n, -1n];

/** The position of this stand-in partition is the topic's id. */
const ID = 'id';

/** A stand-in position, under a name that no topic has, for a stream that began before any topic. */
const BEGUN = ['', 'begun', ''] as const;

interface Partition {
  readonly topic: string;
  readonly topicId: string;
  readonly index: number;
  leader: number;
  next: bigint;
}

type FetchApi = typeof kafka.fetchV17.api;

class DataLoss extends Error {}

/** Reads by offset, in no consumer group: the job's bookmark is all that says where it stands. */
export class KafkaReader {
  private readonly positions: Map<string, string>;
  private readonly partitions = new Map<string, Partition>();
  private readonly moves: StreamChunk[] = [];
  private brokers = new Map<number, kafka.Broker>();
  private listedAtMs = 0;
  /** Where each partition ended when it was first fetched. A busy one may never be read to its current end. */
  private readonly goals = new Map<string, bigint>();

  constructor(
    private readonly consumer: kafka.Consumer,
    private readonly admin: kafka.Admin,
    private readonly request: StreamRequest,
    private readonly outage: Outage,
  ) {
    this.positions = new Map(request.positions);
  }

  /** A leader may move at any time, so a failure is tried again on fresh metadata. */
  async *polls(): AsyncIterable<StreamPoll> {
    for (;;) {
      try {
        yield await this.poll();
        this.outage.end();
      } catch (error) {
        if (error instanceof DataLoss) throw error.cause;
        this.listedAtMs = 0;
        await this.outage.wait(error);
        // The job can meanwhile commit what has been read.
        yield { chunks: [], isCaughtUp: false };
      }
    }
  }

  private async poll(): Promise<StreamPoll> {
    if (Math.abs(Date.now() - this.listedAtMs) >= RELIST_MS) await this.list();
    if (this.moves.length > 0) return { chunks: this.moves.splice(0), isCaughtUp: false };
    // A broker fills its reply in the order of the request, so that order turns.
    const all = [...this.partitions];
    const [first] = all;
    if (first && this.partitions.delete(first[0])) this.partitions.set(...first);
    else await sleep(WAIT_MS);
    const byLeader = groupBy(this.partitions.values(), ({ leader }) => leader);
    const fetched = await Promise.all(
      [...byLeader].map(([leader, own]) => this.fetch(leader, own)),
    );
    // Nothing moves until every broker has answered.
    for (const { partition, records, next } of fetched.flat())
      if (next !== partition.next) this.move(partition, next, records);
    const reached = fetched.flat().map(({ partition, end }) => this.hasReached(partition, end));
    return { chunks: this.moves.splice(0), isCaughtUp: reached.every(Boolean) };
  }

  private hasReached({ topicId, index, next }: Partition, end: bigint): boolean {
    const goal = this.goals.get(`${topicId}/${index}`) ?? end;
    this.goals.set(`${topicId}/${index}`, goal);
    return next >= goal || next >= end;
  }

  private move(partition: Partition, next: bigint, records: StreamChunk['records'] = []): void {
    partition.next = next;
    this.note(partition.topic, String(partition.index), String(next - 1n), records);
  }

  private note(
    topic: string,
    partition: string,
    position: string,
    records: StreamChunk['records'] = [],
  ): void {
    this.positions.set(`${topic}/${partition}`, position);
    this.moves.push({ topic, partition, position, records });
  }

  private lose(problem: string): void {
    try {
      this.request.onDataLoss(problem);
    } catch (cause) {
      throw new DataLoss(problem, { cause });
    }
  }

  private async list(): Promise<void> {
    const { topics: given, topicPattern, start } = this.request;
    const existing = await this.admin.listTopics();
    const missing = given?.find((topic) => !existing.includes(topic));
    if (missing !== undefined) throw new Error(`There is no topic ${missing}`);
    const topics = [...(given ?? existing.filter((topic) => topicPattern?.test(topic)))];
    for (const [key, { topic }] of this.partitions)
      if (!topics.includes(topic)) this.partitions.delete(key);
    // What appears later is read from its beginning, wherever the job began.
    const isFirst = this.positions.size === 0 && start !== 'earliest';
    if (topics.length === 0) {
      if (isFirst) this.note(...BEGUN);
      return;
    }
    const metadata = await this.consumer.metadata({
      topics,
      forceUpdate: true,
      autocreateTopics: false,
    });
    const offsetsAt = (timestamp: bigint) =>
      this.consumer.listOffsets({ topics, timestamp, isolationLevel: READ_COMMITTED });
    const timed = isFirst && start !== 'latest' ? await offsetsAt(BigInt(start)) : undefined;
    const [earliest, latest] = [await offsetsAt(EARLIEST), await offsetsAt(LATEST)];
    this.brokers = metadata.brokers;
    for (const topic of topics) {
      const { id: topicId = '', partitions = [] } = metadata.topics.get(topic) ?? {};
      const knownId = this.positions.get(`${topic}/${ID}`);
      const isAnother = knownId !== undefined && knownId !== topicId;
      if (isAnother) this.lose(`The topic ${topic} was deleted and created again`);
      if (knownId !== topicId) this.note(topic, ID, topicId);
      for (const [key, old] of this.partitions)
        if (old.topic === topic) this.partitions.delete(key);
      for (const [index, { leader }] of partitions.entries()) {
        const [low = 0n, high = 0n, atTime = -1n] = [earliest, latest, timed].map(
          (offsets) => offsets?.get(topic)?.[index],
        );
        const position = isAnother ? undefined : this.positions.get(`${topic}/${index}`);
        const partition = { topic, topicId, index, leader, next: BigInt(position ?? 0) + 1n };
        this.partitions.set(`${topic}/${index}`, partition);
        if (position === undefined)
          this.move(partition, !isFirst ? low : atTime >= 0n ? atTime : high);
        else if (partition.next < low || partition.next > high) {
          this.lose(
            `Partition ${index} of ${topic} was read up to offset ${position}, and now holds ${low} to ${high - 1n}`,
          );
          this.move(partition, low);
        }
      }
    }
    this.listedAtMs = Date.now();
  }

  private async fetch(leader: number, partitions: readonly Partition[]) {
    const { consumer } = this;
    const broker = this.brokers.get(leader);
    if (!broker) throw new NoLeader(`A partition of ${partitions[0]?.topic} has no leader`);
    const connection = await promisify(consumer[kafka.kGetConnection].bind(consumer))(broker);
    const api = (await promisify(consumer[kafka.kGetApi].bind(consumer))('Fetch')) as FetchApi;
    const topics = [...groupBy(partitions, ({ topicId }) => topicId)].map(([topicId, own]) => ({
      topicId,
      partitions: own.map(({ index, next }) => ({
        partition: index,
        fetchOffset: next,
        currentLeaderEpoch: -1,
        lastFetchedEpoch: -1,
        partitionMaxBytes: PARTITION_BYTES,
      })),
    }));
    const reply = await api.async(
      connection as kafka.Connection,
      WAIT_MS,
      1,
      FETCH_BYTES,
      READ_COMMITTED,
      0,
      -1,
      topics,
      [],
      '',
    );
    return reply.responses.flatMap(({ topicId, partitions: answers }) =>
      answers.flatMap((answer) =>
        partitions
          .filter((each) => each.topicId === topicId && each.index === answer.partitionIndex)
          .map((partition) => ({
            partition,
            end: answer.lastStableOffset,
            ...committedRecords(answer, partition.next),
          })),
      ),
    );
  }
}
