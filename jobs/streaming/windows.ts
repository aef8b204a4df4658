import { setImmediate } from 'node:timers/promises';
import { problemOf } from '../../config/errors.js';
import type { StreamChunk, StreamPoll, StreamRecord } from '../connectors/connections/connector.js';
import { type Decoder, decoderFor, type RecordFormat } from './record-formats.js';

export interface Entry {
  readonly topic: string;
  readonly partition: string;
  readonly record: StreamRecord;
  /** Unset where there is a problem. */
  json?: string;
  /** An earlier entry of the window has all of its structure. */
  isLookalike?: boolean;
  problem?: string;
}

export interface Window {
  readonly entries: readonly Entry[];
  /** Of the partitions that moved, by `TOPIC/PARTITION`. */
  readonly positions: ReadonlyMap<string, string>;
  readonly isCaughtUp: boolean;
}

export interface WindowLimits {
  readonly windowMs: number;
  readonly maxRecords: number;
  readonly stopWhenCaughtUp: boolean;
}

const MAX_BYTES = 64 * 1024 * 1024;

/** The job's batch only gets on between turns of the event loop, and the engine would idle meanwhile. */
const RECORDS_A_TURN = 500;

function entryOf({ topic, partition }: StreamChunk, record: StreamRecord, decode: Decoder): Entry {
  try {
    const { json, isLookalike } = decode(record.value);
    return { topic, partition, record, json, isLookalike, problem: undefined };
  } catch (error) {
    return { topic, partition, record, problem: problemOf(error) };
  }
}

/** Cuts a stream into windows. It reads one window ahead of the job and no further. */
export class Windows {
  private rest: StreamChunk[] = [];
  private wasCaughtUp = false;
  private ahead?: Promise<Window>;
  private isClosed = false;

  constructor(
    private readonly polls: AsyncIterator<StreamPoll>,
    private readonly format: RecordFormat,
    private readonly limits: WindowLimits,
  ) {}

  async next(): Promise<Window> {
    const window = await (this.ahead ?? this.gather());
    this.ahead = window.isCaughtUp && this.limits.stopWhenCaughtUp ? undefined : this.gather();
    // Its failure is for the next call.
    this.ahead?.catch(() => undefined);
    return window;
  }

  close(): void {
    this.isClosed = true;
  }

  private async gather(): Promise<Window> {
    const { windowMs, maxRecords, stopWhenCaughtUp } = this.limits;
    const [entries, positions] = [[] as Entry[], new Map<string, string>()];
    const endMs = performance.now() + windowMs;
    const decode = decoderFor(this.format);
    let bytes = 0;
    const isFull = () => entries.length >= maxRecords || bytes >= MAX_BYTES;
    do {
      if (this.rest.length === 0) await this.poll();
      for (let chunk; !isFull() && (chunk = this.rest.shift());) {
        const { topic, partition, records } = chunk;
        let taken = 0;
        for (let record; !isFull() && (record = records[taken]); taken++) {
          entries.push(entryOf(chunk, record, decode));
          bytes += record.value?.length ?? 0;
          if (entries.length % RECORDS_A_TURN === 0) await setImmediate();
        }
        const isCut = taken < records.length;
        if (isCut) this.rest.unshift({ ...chunk, records: records.slice(taken) });
        positions.set(
          `${topic}/${partition}`,
          isCut ? String(records[taken - 1]?.offset) : chunk.position,
        );
      }
    } while (
      !isFull() &&
      !this.isClosed &&
      !(stopWhenCaughtUp && this.wasCaughtUp) &&
      performance.now() < endMs
    );
    return { entries, positions, isCaughtUp: this.wasCaughtUp && this.rest.length === 0 };
  }

  private async poll(): Promise<void> {
    const result = await this.polls.next();
    if (result.done) throw new Error('The stream ended');
    [this.rest, this.wasCaughtUp] = [[...result.value.chunks], result.value.isCaughtUp];
  }
}
