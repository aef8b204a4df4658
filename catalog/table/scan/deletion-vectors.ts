import { isDeletionVector } from '../../format/content-file.js';
import type { ManifestEntry } from '../../format/manifest.js';
import type { Storage } from '../../storage/storage.js';
import { decoding } from '../../format/decoding.js';
import type { DataContext } from './open-scan.js';
import type { ScanTask } from './plan-scan.js';

export async function readVector(storage: Storage, { file }: ManifestEntry): Promise<Uint32Array> {
  // Loaded on first use: it compiles WebAssembly.
  const { decodeDeletionVector } = await import('../../format/deletion-vector.js');
  const blob = await storage.readRange(
    file.path,
    file.contentOffset ?? -1,
    file.contentSizeBytes ?? -1,
  );
  return decoding('a deletion vector in', file.path, () =>
    decodeDeletionVector(blob, file.recordCount),
  );
}

/**
 * Copies the tasks' deletion vectors, one at a time, into a table of 32-bit words that the engine
 * can spill, and returns its name. A file's number is its index in `tasks`.
 */
export async function loadVectors({ storage, engine }: DataContext, tasks: readonly ScanTask[]) {
  const vectorsOf = (task: ScanTask) => task.deletes.filter(({ file }) => isDeletionVector(file));
  if (!tasks.some((task) => vectorsOf(task).length > 0)) return undefined;

  const table = engine.uniqueName('vectors');
  await engine.run(`CREATE TABLE ${table} (file_number BIGINT, word_number BIGINT, bits BIGINT)`);
  await engine.append(table, async (appender) => {
    for (const [fileNumber, task] of tasks.entries()) {
      engine.signal.throwIfAborted();
      // The spec allows one vector to a file. Should a writer break that, all of them count.
      const words = new Map<number, number>();
      for (const vector of vectorsOf(task)) {
        for (const position of await readVector(storage, vector)) {
          words.set(position >>> 5, (words.get(position >>> 5) ?? 0) | (1 << position));
        }
      }
      for (const [wordNumber, bits] of words) {
        for (const value of [fileNumber, wordNumber, bits]) appender.appendInteger(value);
        appender.endRow();
      }
    }
  });
  return `memory.${table}`;
}
