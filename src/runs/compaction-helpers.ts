import type { Helpers } from '../../optimizers/optimizer.js';
import type { RunCatalog } from './run-catalog.js';

/** How long a part waits for a worker with room. */
const PATIENCE_MS = 3000;

export interface PartStatus {
  readonly id: string;
  readonly state: string;
  readonly result?: string;
}

/** Has other workers rewrite a compaction's groups, each as a run of its own. */
export function helpersOf(daemon: RunCatalog, slots: number): Helpers {
  return {
    slots,
    async perform(part, signal) {
      let status: PartStatus | undefined;
      try {
        status = await daemon.own<PartStatus>('POST', 'parts', part);
        const untilMs = Date.now() + PATIENCE_MS;
        while (
          !signal.aborted &&
          (status.state === 'running' || (status.state === 'queued' && Date.now() < untilMs))
        )
          status = await daemon.own<PartStatus>('GET', `parts/${status.id}`);
      } catch {
        // The compaction can do without helpers.
      }
      if (status && status.result === undefined)
        await daemon.own('DELETE', `parts/${status.id}`).catch(() => undefined);
      return status?.result;
    },
  };
}
