import { readdir, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { realPathOf } from '../../catalog/storage/local-disk.js';
import { isInside, isMarker } from '../../catalog/storage/location.js';
import { FirnError, problemOf } from '../../config/errors.js';

/** Not such as `_SUCCESS`, or the lock file that Excel keeps beside an open workbook. */
export const isData = (relativePath: string) =>
  !isMarker(relativePath) && !/(^|\/)~\$[^/]*$/.test(relativePath);

/** A hidden folder holds no data, so it does not matter whether it can be read. */
export const isDataFolder = (relativePath: string) => !isMarker(relativePath);

export const unreadableError = (path: string, cause: unknown) =>
  new FirnError('STORAGE_FAILED', `Cannot read ${path}: ${problemOf(cause)}`, { cause });

/** A link that cannot be followed counts as a file, whose reader then names the cause. */
const leadsToFolder = (link: string) =>
  stat(link).then(
    (target) => target.isDirectory(),
    () => false,
  );

/**
 * The data files at any depth of a folder, by name. A link to a folder adds the files that are not
 * among the others, so `latest` beside the folder that it leads to adds none.
 */
export async function filesInFolder(
  folder: string,
  wanted = isData,
  isWantedFolder = isDataFolder,
): Promise<string[]> {
  const links: string[] = [];
  async function filesBelow(start: string, found: string[] = []): Promise<string[]> {
    const entries = await readdir(start, { withFileTypes: true }).catch((cause: unknown) => {
      throw unreadableError(start, cause);
    });
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const path = join(start, entry.name);
      const below = relative(folder, path);
      if (entry.isDirectory()) {
        if (isWantedFolder(below)) await filesBelow(path, found);
      } else if (wanted(below)) {
        (entry.isSymbolicLink() && (await leadsToFolder(path)) ? links : found).push(path);
      }
    }
    return found;
  }
  const files = await filesBelow(folder);
  if (links.length === 0) return files.sort();

  const root = realPathOf(folder);
  const seen = new Set(files.map(realPathOf));
  const isNew = (path: string) => seen.size < seen.add(realPathOf(path)).size;
  for (const link of links) {
    if (isInside(root, realPathOf(link)) || !isNew(link)) continue;
    for (const file of await filesBelow(link)) if (isNew(file)) files.push(file);
  }
  return files.sort();
}
