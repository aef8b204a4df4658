import { z } from 'zod';
import {
  annotate,
  findAnnotation,
  listAnnotations,
  onJob,
} from '../../catalog/store/annotations.js';
import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';

/**
 * An export is what one commit of a job does to its file targets. It is recorded before its first
 * file is stored and forgotten after its last is in place, so a later run can finish or undo it.
 */

const EXPORT = 'export';

export const exportShape = z.object({
  id: z.uuid(),
  /** From a hidden name to the one that readers see. */
  moves: z.array(z.object({ from: z.string(), to: z.string() })),
  /** The files that an overwrite deletes. */
  replaced: z.array(z.string()),
});

export type Export = z.infer<typeof exportShape>;

export interface RecordedExport extends Export {
  readonly runId: string;
  readonly isCommitted: boolean;
}

const keyOf = (id: string) => `${EXPORT}/${id}`;

export const recordExport = (db: Db, job: string, runId: string, files: Export) =>
  annotate(db, onJob(job), keyOf(files.id), { ...files, runId, isCommitted: false });

export const forgetExport = (db: Db, job: string, id: string) =>
  annotate(db, onJob(job), keyOf(id), undefined);

/** In a commit's own transaction. */
export async function commitExport(trx: Db, job: string, id: string): Promise<void> {
  const recorded = await findAnnotation<RecordedExport>(trx, onJob(job), keyOf(id));
  if (!recorded)
    throw new FirnError(
      'CONCURRENT_CHANGE',
      `Cannot commit the files of ${job}: they were removed`,
    );
  await annotate(trx, onJob(job), keyOf(id), { ...recorded, isCommitted: true });
}

/** For a run that is starting: the exports that runs which can no longer commit have left. */
export async function abandonedExports(db: Db, job: string, runId: string) {
  const list = () => listAnnotations<RecordedExport>(db, onJob(job), EXPORT);
  const owners = (await list()).map((each) => each.runId);
  if (owners.length === 0) return [];
  const working = await db
    .selectFrom('runs')
    .select('id')
    .where('id', 'in', owners)
    .where('id', '!=', runId)
    .where('state', 'in', ['running', 'stopping'])
    .execute();
  const ended = new Set(owners.filter((owner) => !working.some(({ id }) => id === owner)));
  // Listed again, since a run may have committed between the first list and its end.
  return (await list()).filter((each) => ended.has(each.runId));
}
