import { setTimeout as sleep } from 'node:timers/promises';
import { parseDuration } from '../../../config/units.js';
import type { ConnectionSettings } from '../connections/connector.js';

/** Well over the nine seconds after which Kafka replaces a dead leader, and over a broker's restart. */
const DEFAULT_TIMEOUT = '2m';

/** A failure that does not look like an outage may still come from stale metadata. */
const MAX_OTHER_FAILURES = 5;
const LONGEST_PAUSE_MS = 1000;

/** For a partition that has no leader at the moment. */
export class NoLeader extends Error {}

/** The client wraps causes in several layers, and marks those that Kafka's protocol calls retriable. */
function causesOf(error: unknown): { code?: string; apiId?: string; canRetry?: boolean }[] {
  if (!(error instanceof Error)) return [];
  const inner: unknown[] = error instanceof AggregateError ? error.errors : [];
  return [error as { code?: string }, ...[...inner, error.cause].flatMap(causesOf)];
}

/** A refused certificate or password is reported as a network error, and waiting does not mend it. */
export function isOutage(error: unknown): boolean {
  const causes = causesOf(error);
  if (causes.some(({ code, apiId }) => /CERT|SIGNATURE|AUTH\w+_FAILED/.test(`${code} ${apiId}`)))
    return false;
  return (
    error instanceof NoLeader ||
    causes.some(({ code, canRetry }) => canRetry === true || code === 'PLT_KFK_NETWORK')
  );
}

/** Paces the attempts of one operation, and says when to give up. */
export class Outage {
  private readonly timeout: string;
  private readonly timeoutMs: number;
  private sinceMs = 0;
  private failures = 0;
  private otherFailures = 0;

  constructor(private readonly settings: ConnectionSettings) {
    this.timeout = settings.options.reconnectTimeout ?? DEFAULT_TIMEOUT;
    this.timeoutMs = parseDuration(this.timeout);
  }

  /** Pauses before the next attempt, or throws if there is to be none. */
  async wait(error: unknown): Promise<void> {
    if (this.failures++ === 0) this.sinceMs = performance.now();
    if (!isOutage(error) && ++this.otherFailures === MAX_OTHER_FAILURES) throw error;
    if (isOutage(error) && performance.now() - this.sinceMs >= this.timeoutMs)
      throw new Error(`Cannot reach Kafka within its reconnectTimeout (${this.timeout})`, {
        cause: error,
      });
    const pauseMs = Math.min(100 * 2 ** this.failures, LONGEST_PAUSE_MS);
    await sleep(pauseMs, undefined, { signal: this.settings.signal });
  }

  end(): void {
    this.failures = 0;
    this.otherFailures = 0;
  }

  /** Tries `work` again for as long as it fails by an outage. */
  async outlast<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        const result = await work();
        this.end();
        return result;
      } catch (error) {
        if (!isOutage(error)) throw error;
        await this.wait(error);
      }
    }
  }
}
