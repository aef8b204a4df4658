import { readdir, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { realPathOf } from '../../catalog/storage/local-disk.js';
import { isInside, isMarker } from '../../catalog/storage/location.js';

/** Not such as `_SUCCESS`, or the lock file that Excel keeps beside an open workbook. */
export const isData = (relativePath: string) =>
  !isMarker(relativePath) && !/(^|\/)~\$[^/]*$/.test(relativePath);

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
export async function filesInFolder(folder: string, wanted = isData): Promise<string[]> {
  const links: string[] = [];
  async function filesBelow(start: string): Promise<string[]> {
    const entries = (await readdir(start, { recursive: true, withFileTypes: true }))
      .map((entry) => ({ entry, path: join(entry.parentPath, entry.name) }))
      .filter(({ entry, path }) => !entry.isDirectory() && wanted(relative(folder, path)))
      .sort((a, b) => (a.path < b.path ? -1 : 1));
    const found: string[] = [];
    for (const { entry, path } of entries)
      (entry.isSymbolicLink() && (await leadsToFolder(path)) ? links : found).push(path);
    return found;
  }
  const files = await filesBelow(folder);
  if (links.length === 0) return files;

  const root = realPathOf(folder);
  const seen = new Set(files.map(realPathOf));
  const isNew = (path: string) => seen.size < seen.add(realPathOf(path)).size;
  for (const link of links) {
    if (isInside(root, realPathOf(link)) || !isNew(link)) continue;
    for (const file of await filesBelow(link)) if (isNew(file)) files.push(file);
  }
  return files.sort();
}
