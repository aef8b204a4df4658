import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { ALWAYS } from '../../catalog/format/predicate.js';
import { headOf } from '../../catalog/format/table-metadata.js';
import { encodeValue } from '../../catalog/format/value-bytes.js';
import { appendFiles } from '../../catalog/table/commit/write-steps.js';
import { planScan } from '../../catalog/table/scan/plan-scan.js';
import { PACKAGE_ROOT } from '../../src/package-info.js';
import { KIT_JARS } from '../interop/peers/install.js';
import { succeed } from '../support/processes.js';
import { Scratch } from '../support/scratch.js';
import { bestInTurns, bestOf, type Figures, seconds } from './figures.js';
import { buildTable, storageIn } from './synthetic.js';

const COLUMNS = Array.from({ length: 20 }, (_, index) => index + 1);

/** It has statistics for every column. Planning opens no data file, so none is written. */
function dataFile(folder: string, number: number): ContentFile {
  const metric = <T>(of: (key: number) => T) => COLUMNS.map((key) => ({ key, value: of(key) }));
  const bound = (shift: number) =>
    metric((key) => encodeValue({ kind: 'long' }, BigInt(number * key + shift)));
  return {
    content: 'data',
    format: 'PARQUET',
    specId: 0,
    partition: [BigInt(number % 365)],
    path: `${folder}/data/${randomUUID()}.parquet`,
    recordCount: 1000,
    sizeBytes: 99_000 + number,
    splitOffsets: [4],
    lowerBounds: bound(0),
    upperBounds: bound(999),
    columnSizes: metric((key) => 4000 + ((number * key) % 997)),
    valueCounts: metric(() => 1000),
    nullCounts: metric(() => 0),
  };
}

/** In one process, enough for either JIT to settle. */
const TRIALS = 16;

const FILTERS = {
  'no filter': ALWAYS,
  'a filter on statistics': { op: 'lt', fieldId: 2, value: 1000n },
} as const;

/** The files planned, and the best time in seconds. */
async function planInJava(folder: string, filtered: boolean): Promise<number[]> {
  const program = join(PACKAGE_ROOT, 'test', 'bench', 'PlanScan.java');
  const quiet = '-Dorg.slf4j.simpleLogger.defaultLogLevel=off';
  const { stdout } = await succeed('java', [
    quiet,
    '-cp',
    KIT_JARS,
    program,
    folder,
    String(filtered),
    String(TRIALS),
  ]);
  return stdout.split(' ').map(Number);
}

export async function planning(figures: Figures): Promise<void> {
  const scratch = new Scratch();
  const folder = scratch.at('t');
  function* appends() {
    for (let first = 0; first < 100_000; first += 1000)
      yield appendFiles(
        Array.from({ length: 1000 }, (_, index) => dataFile(folder, first + index)),
      );
  }
  try {
    const { table } = await buildTable(
      folder,
      COLUMNS.map((id) => `c${id - 1} long`).join(),
      { partitionBy: ['c0'] },
      appends(),
    );
    for (const [name, filter] of Object.entries(FILTERS)) {
      const counts = new Set<number>();
      const { java, firn } = await bestInTurns(3, {
        async java() {
          const [files = NaN, best = NaN] = await planInJava(folder, filter !== ALWAYS);
          counts.add(files);
          return best;
        },
        firn: () =>
          bestOf(TRIALS, () =>
            seconds(async () => {
              // A new storage has an empty cache, so every manifest is read and decoded. Like Java's, the plan
              // is the one that a query makes, which keeps no column statistics.
              const { tasks } = await planScan(storageIn(folder), table, headOf(table), filter, {
                onlyToRead: true,
              });
              counts.add(tasks.length);
            }),
          ),
      });
      if (counts.size > 1) throw new Error(`The plans differ: ${[...counts].join(', ')} files`);
      figures.speed(`Plan 100,000 files, ${name} (Iceberg Java)`, firn, java, 1);
    }
  } finally {
    scratch.remove();
  }
}
