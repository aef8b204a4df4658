import type { Kinesis } from '@aws-sdk/client-kinesis';

/** Kinesis stamps records by its own clock and refuses a time ahead of that, so the worker's is of no use. */
export class ServerClock {
  private dateMs = Date.now();
  private seenAtMs = performance.now();

  constructor(client: Kinesis) {
    client.middlewareStack.add(
      (next) => async (call) => {
        const result = await next(call);
        const { headers } = result.response as { headers?: Record<string, string> };
        const dateMs = Date.parse(headers?.date ?? '');
        if (!Number.isNaN(dateMs)) [this.dateMs, this.seenAtMs] = [dateMs, performance.now()];
        return result;
      },
      { step: 'deserialize' },
    );
  }

  /** Never ahead of the server's, and up to a second behind, as a reply's `Date` has whole seconds. */
  nowMs(): number {
    return this.dateMs + Math.floor(performance.now() - this.seenAtMs);
  }
}
