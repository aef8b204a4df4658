import { readdir, realpath, stat } from 'node:fs';
import { relative } from 'node:path';
import { glob } from 'tinyglobby';
import { errnoOf, isMissing } from '../../catalog/storage/local-disk.js';
import { isDataFolder, unreadableError } from './local-files.js';

type Callback = (error: Error | null, result?: unknown) => void;

/**
 * The files below `base` that some patterns match. The library skips a folder or a link that it
 * cannot read, and its rows with it, so its calls to the file system are watched.
 */
export async function globFiles(
  base: string,
  patterns: readonly string[],
  isWantedFolder = isDataFolder,
): Promise<string[]> {
  const failures: Error[] = [];
  function watched<Call>(call: Call): Call {
    const withWatch = (path: string, ...rest: unknown[]) => {
      const done = rest.pop() as Callback;
      const noting: Callback = (error, result) => {
        const leadsNowhere = isMissing(error) || errnoOf(error) === 'ELOOP';
        if (error && !leadsNowhere && isWantedFolder(relative(base, path)))
          failures.push(unreadableError(path.replace(/\/$/, ''), error));
        done(error, result);
      };
      (call as (...given: unknown[]) => void)(path, ...rest, noting);
    };
    return withWatch as Call;
  }
  const fs = { readdir: watched(readdir), realpath: watched(realpath), stat: watched(stat) };
  const names = await glob(patterns, { cwd: base, absolute: true, expandDirectories: false, fs });
  if (failures[0]) throw failures[0];
  return names;
}
