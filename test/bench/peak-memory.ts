import { readFileSync } from 'node:fs';
import type { RunJson } from '../../src/runs/run-records.js';
import type { TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';

/** Linux keeps a process's highest resident memory. */
function peakMegabytes(pid: number): number {
  try {
    return (
      Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024
    );
  } catch {
    return 0;
  }
}

/** Waits for a run, and returns it with the most megabytes that its worker held. */
export async function peakOf(daemon: TestDaemon, id: string) {
  const pid = await daemon.workerOf(id);
  let peak = 0;
  const ended = async () => {
    peak = Math.max(peak, peakMegabytes(pid));
    const run = await daemon.api<RunJson>('GET', `/runs/${id}?waitMs=200`);
    return run.endedAt ? run : undefined;
  };
  const run = await until('the run', ended, 3_600_000);
  if (peak === 0) throw new Error(`The memory of the process ${pid} could not be read`);
  return { run, peak };
}
