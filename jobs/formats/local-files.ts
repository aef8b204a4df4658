import { readdir, realpath, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { unlessMissing } from '../../catalog/storage/local-disk.js';
import { isInside, isMarker } from '../../catalog/storage/location.js';

/** Not such as `_SUCCESS`, or the lock file that Excel keeps beside an open workbook. */
export const isData = (relativePath: string) =>
  !isMarker(relativePath) && !/(^|\/)~\$[^/]*$/.test(relativePath);

/**
 * The data files at any depth of a folder, by name. A link to a folder is followed, unless that
 * overlaps one that is read already, as `latest` beside the folder that it leads to does.
 */
export async function filesInFolder(folder: string): Promise<string[]> {
  const files: string[] = [];
  const [pending, walked] = [[folder], [await realpath(folder)]];
  for (const next of pending) {
    const entries = (await readdir(next, { recursive: true, withFileTypes: true }))
      .map((entry) => ({ entry, path: join(entry.parentPath, entry.name) }))
      .filter(({ entry, path }) => !entry.isDirectory() && isData(relative(folder, path)))
      .sort((a, b) => (a.path < b.path ? -1 : 1));
    for (const { entry, path } of entries) {
      const target = entry.isSymbolicLink() ? await stat(path).catch(unlessMissing) : undefined;
      if (!target?.isDirectory()) {
        files.push(path);
        continue;
      }
      const real = await realpath(path);
      if (walked.some((other) => isInside(real, other) || isInside(other, real))) continue;
      walked.push(real);
      pending.push(path);
    }
  }
  return files.sort();
}
