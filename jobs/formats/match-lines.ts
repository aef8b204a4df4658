import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import type { Engine } from '../../catalog/engine/engine.js';
import { sumOf } from '../../config/collections.js';

/** The lines of a file that begin at `start` or later, and before `end`. */
export interface LineRange {
  readonly path: string;
  readonly start: number;
  readonly end: number;
  /** For one line with its end, in which each byte is a character. */
  readonly pattern: string;
}

/** Less than this is checked in the time that it takes to start a thread. */
const BYTES_PER_THREAD = 32 * 1024 * 1024;

/** A thread is given its source, so it must name nothing outside itself. A line of over 64 KB fails. */
function matchRanges(
  files: typeof fs,
  isText: typeof isUtf8,
  ranges: readonly LineRange[],
): boolean {
  // Larger texts would be made outside the young generation, at twice the cost.
  const buffer = Buffer.allocUnsafe(64 * 1024);
  for (const { path, start, end, pattern } of ranges) {
    const line = new RegExp(pattern, 'y');
    const file = files.openSync(path, 'r');
    try {
      // The byte before the start tells whether a line begins there.
      for (let at = Math.max(0, start - 1), isBegun = start > 0; at < end; isBegun = false) {
        const length = files.readSync(file, buffer, 0, buffer.length, at);
        if (length === 0) break;
        const isLast = length < buffer.length && buffer[length - 1] !== 10;
        const text = buffer.toString('latin1', 0, length) + (isLast ? '\n' : '');
        const whole = text.lastIndexOf('\n') + 1;
        if (whole === 0) return false;
        line.lastIndex = isBegun ? text.indexOf('\n') + 1 : 0;
        if (!isText(buffer.subarray(line.lastIndex, Math.min(whole, length)))) return false;
        const until = Math.min(whole, end - at);
        while (line.lastIndex < until) if (!line.test(text)) return false;
        at += whole;
      }
    } finally {
      files.closeSync(file);
    }
  }
  return true;
}

const WORKER = `const { workerData } = require('node:worker_threads');
  process.exit((${String(matchRanges)})(require('node:fs'), require('node:buffer').isUtf8, workerData) ? 0 : 1);`;

/** The ranges, cut into so many lists of equally many bytes. */
function sharesOf(ranges: readonly LineRange[], count: number, bytes: number): LineRange[][] {
  const each = Math.ceil(bytes / count);
  return Array.from({ length: count }, (_, share) => {
    let before = 0;
    return ranges.flatMap((range) => {
      const origin = range.start - before;
      before += range.end - range.start;
      const start = Math.max(range.start, origin + share * each);
      const end = Math.min(range.end, origin + (share + 1) * each);
      return start < end ? { ...range, start, end } : [];
    });
  });
}

/** Whether every line is UTF-8 and matches the pattern of its range. */
export async function matchLines(
  ranges: readonly LineRange[],
  { threads, signal }: { threads: number; signal: AbortSignal },
  bytesPerThread = BYTES_PER_THREAD,
): Promise<boolean> {
  const bytes = sumOf(ranges, ({ start, end }) => end - start);
  if (bytes <= bytesPerThread) return matchRanges(fs, isUtf8, ranges);
  const workers = sharesOf(ranges, Math.min(threads, Math.ceil(bytes / bytesPerThread)), bytes).map(
    (workerData) => new Worker(WORKER, { eval: true, execArgv: [], workerData }),
  );
  try {
    const answers = workers.map(
      async (worker) => (await once(worker, 'exit', { signal }))[0] === 0,
    );
    const all = Promise.all(answers).then((each) => each.every(Boolean));
    // One line that does not match settles it.
    return await Promise.race([all, ...answers.map(async (answer) => (await answer) && all)]);
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}

/** The same, on as many threads as an engine has. */
export async function matchLinesOn(engine: Engine, ranges: readonly LineRange[]) {
  const [[threads] = []] = await engine.rows("SELECT current_setting('threads')");
  return matchLines(ranges, { threads: Number(threads), signal: engine.signal });
}
