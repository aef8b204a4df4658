import { buffer } from 'node:stream/consumers';
import type { ErrorCode } from '../../config/errors.js';
import type { RunJson } from '../runs/run-records.js';
import { type Client, path, query } from './client.js';
import { printable } from './output.js';

const WAIT_MS = 500;

/** A run that ended badly. Its record has already been printed. */
export class RunFailure extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export const isActive = ({ state }: RunJson) =>
  state === 'queued' || state === 'running' || state === 'stopping';

/** Copies a run's output to `sink` and, with `follow`, goes on until the run ends. Returns the run. */
export async function streamRun(
  client: Client,
  id: string,
  sink: (bytes: Buffer) => void,
  follow = true,
) {
  let offset = 0;
  for (;;) {
    const run = await client.call<RunJson>(
      'GET',
      path`/runs/${id}` + query({ waitMs: follow ? WAIT_MS : 0 }),
    );
    for (let more = true; more;) {
      const page = await buffer(
        await client.open('GET', path`/runs/${id}/logs` + query({ offset })),
      );
      sink(page);
      offset += page.length;
      more = page.length >= 1024 * 1024;
    }
    if (!follow || !isActive(run)) return run;
  }
}

export function reportText({ summary, steps, notes, dryRun }: RunJson, withSteps = dryRun): string {
  const lines = [summary ?? '', ...(withSteps ? steps.map((step) => `  ${step}`) : []), ...notes];
  return lines.map((line) => printable(line)).join('\n');
}

/** Waits for a run that was just started and for its retries, showing progress. Ctrl-C stops it. Returns the last attempt. */
export async function followRun(
  client: Client,
  started: RunJson,
  { detach = false, text = (run: RunJson) => reportText(run) } = {},
): Promise<RunJson> {
  if (detach) {
    client.print(started, ({ id }) => id);
    return started;
  }
  const stop = () =>
    void client.call('POST', path`/runs/${started.id}/stop`).catch(() => undefined);
  process.once('SIGINT', stop);
  const run = await streamRun(client, started.id, (bytes) => process.stderr.write(bytes));
  process.off('SIGINT', stop);
  if (run.retriedBy && !run.workflow) {
    console.error(
      printable(`Attempt ${run.attempt} failed, and is tried again: ${run.error?.message}`, '\n'),
    );
    return followRun(client, { ...run, id: run.retriedBy }, { text });
  }
  if (run.state === 'succeeded' || client.json) client.print(run, text);
  if (run.error) throw new RunFailure(run.error.code, run.error.message);
  return run;
}
