import { randomUUID } from 'node:crypto';
import { syncFolders } from '../../catalog/storage/local-disk.js';
import { folderOf, joinLocation, localPathOf } from '../../catalog/storage/location.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import type { Export } from '../bookmarks/export-store.js';
import type { JobHost } from '../job-context.js';

/**
 * Files cannot share a transaction, so they are stored under hidden names before the commit and
 * renamed after it. Invariant: a hidden file is deleted only once its commit is known to have failed.
 */

const PARALLEL_CALLS = 8;

/** Spark, Hive, Athena and Arrow skip a name with a leading dot, and `*.csv` misses its ending. */
export const newHiddenLocation = (folder: string) =>
  joinLocation(folder, `.firn-${randomUUID()}.pending`);

export const isPendingFile = (location: string) => /\/\.firn-[\da-f-]{36}\.pending$/.test(location);

async function deleteAll(storage: Storage, locations: readonly string[]): Promise<void> {
  const [failure] = await storage.delete(locations);
  if (failure)
    throw new FirnError('STORAGE_FAILED', `Cannot delete ${failure.location}: ${failure.problem}`);
}

/** A move on S3 or between disks is a copy and then a delete, so one may have stopped half-way. */
async function remainingMoves(storage: Storage, { moves }: Export): Promise<Export['moves']> {
  const remaining = await mapParallel(moves, PARALLEL_CALLS, async (move) => {
    const [hidden, shown] = [await storage.stat(move.from), await storage.stat(move.to)];
    if (!hidden) return [];
    const isCopied = shown?.sizeBytes === hidden.sizeBytes;
    if (shown) await deleteAll(storage, [isCopied ? move.from : move.to]);
    return isCopied ? [] : [move];
  });
  return remaining.flat();
}

export class Exports {
  private unfinished?: { readonly files: Export; isResumed: boolean };

  constructor(
    private readonly storage: Storage,
    private readonly host: JobHost,
  ) {}

  markCommitted(files: Export, { isResumed = false } = {}): void {
    this.unfinished = { files, isResumed };
  }

  /** Shows the files of the committed export, if any, and then deletes those that they replace. */
  async finish(): Promise<void> {
    const { storage, host, unfinished } = this;
    if (!unfinished) return;
    const { files, isResumed } = unfinished;
    unfinished.isResumed = true;
    try {
      const [failure] = await storage.move(
        isResumed ? await remainingMoves(storage, files) : files.moves,
      );
      if (failure) throw new Error(`${failure.location}: ${failure.problem}`);
      // A rename that a power cut undid after the export was forgotten would hide rows for good.
      for (const [root, folders] of localFolders(files)) await syncFolders(root, folders);
      await deleteAll(storage, files.replaced);
    } catch (cause) {
      const problem = `Cannot put committed files in place: ${problemOf(cause)}. The job's next run tries again`;
      throw new FirnError('STORAGE_FAILED', problem, { cause });
    }
    await host.forgetExport(files.id);
    this.unfinished = undefined;
  }

  /** Deletes the files of an export that can no longer commit. */
  async undo({ id, moves }: Export): Promise<void> {
    await deleteAll(
      this.storage,
      moves.map(({ from }) => from),
    );
    await this.host.forgetExport(id);
  }

  /** Finishes or undoes what killed runs of the job have left. */
  async recover(note: (text: string) => void): Promise<void> {
    for (const left of await this.host.abandonedExports()) {
      const files = `${counted(left.moves.length, 'file')} of the run ${left.runId}`;
      if (left.isCommitted) {
        this.markCommitted(left, { isResumed: true });
        await this.finish();
        note(`Finished the export of ${files}, which had committed`);
        continue;
      }
      // Hidden files do no harm, so a run goes on if it cannot delete them.
      await this.undo(left).then(
        () => note(`Cleared the export of ${files}, which never committed`),
        (error: unknown) => note(`Cannot clear the hidden ${files}: ${problemOf(error)}`),
      );
    }
  }
}

/** The folders on this machine that got files, by the target that they are in. */
function localFolders({ moves }: Export): Map<string, Set<string>> {
  const byRoot = new Map<string, Set<string>>();
  for (const { from, to } of moves) {
    const [root, folder] = [localPathOf(folderOf(from)), localPathOf(folderOf(to))];
    if (root && folder) byRoot.set(root, (byRoot.get(root) ?? new Set<string>()).add(folder));
  }
  return byRoot;
}
