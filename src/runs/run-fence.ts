import { findEntry } from '../../catalog/service/entries.js';
import { clearFiles, type MayRead } from '../../catalog/service/file-fence.js';
import { soleFoldersOf } from '../../catalog/service/folders.js';
import type { CatalogService } from '../../catalog/service/service.js';
import { localPathOf } from '../../catalog/storage/location.js';
import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import type { Access } from '../auth/access.js';
import { readerOf } from '../auth/catalog-for.js';
import type { Assignment, Task } from './task.js';

/** What keeps a run from carrying one table's rows into another, or into its own report. */

type Kind = Task['kind'];

/** These read with the rights that they were given. */
const READS_AS_USER: readonly Kind[] = ['job', 'preview', 'load', 'quality'];
/** These have every right, and so read only what belongs to their table. */
const READS_OWN_TABLE: readonly Kind[] = [
  'compaction',
  'compaction-part',
  'manifests',
  'statistics',
  'delete',
  'update',
];
const TAKES_EXPRESSIONS: readonly Kind[] = ['delete', 'update', 'load', 'quality'];

export async function fenceOf(
  db: Db,
  task: Task,
  hasAuth: boolean,
): Promise<Pick<Assignment, 'isFenced' | 'tableFolders'>> {
  const isRemote = 'catalog' in task && task.catalog !== undefined;
  const isFenced =
    hasAuth && !isRemote && [...READS_AS_USER, ...READS_OWN_TABLE].includes(task.kind);
  if (!('table' in task) || !TAKES_EXPRESSIONS.includes(task.kind)) return { isFenced };
  const entry = await findEntry(db, task.table);
  const folders = entry ? await soleFoldersOf(db, entry.id) : [];
  return { isFenced, tableFolders: folders.flatMap((folder) => localPathOf(folder) ?? []) };
}

export function clearFilesForRun(
  catalog: CatalogService,
  access: Access,
  run: RunRow,
  locations: readonly string[],
): Promise<string[]> {
  const isOwn: MayRead = ({ id }) => id === run.table_id;
  const asUser = READS_AS_USER.includes(run.kind as Kind);
  return clearFiles(catalog, asUser ? readerOf(access) : isOwn, locations);
}
