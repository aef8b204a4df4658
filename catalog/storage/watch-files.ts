import { statSync } from 'node:fs';
import { FirnError, problemOf } from '../../config/errors.js';
import { isMissing } from './local-disk.js';
import { isS3, localPathOf } from './location.js';

/** Throws CONCURRENT_CHANGE if what was read may not be one version of each file. */
export type Verify = () => void;

/** The inode tells a file that was replaced by one of the same size and time. */
function versionOf(name: string): string | undefined {
  try {
    const stats = statSync(localPathOf(name) ?? name, { bigint: true });
    // A pipe's time moves with every write to it, and it is read only once.
    return stats.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeNs}` : undefined;
  } catch (cause) {
    if (isMissing(cause)) return undefined;
    throw new FirnError('STORAGE_FAILED', `Cannot read ${name}: ${problemOf(cause)}`, { cause });
  }
}

/**
 * Notes the versions of files that are about to be read, often in several passes. An object on S3
 * needs no watching: it is read from a copy of one version.
 */
export function watchFiles(names: readonly string[]): Verify {
  const watched = names
    .filter((name) => !isS3(name))
    .map((name) => [name, versionOf(name)] as const);
  return () => {
    for (const [name, version] of watched)
      if (versionOf(name) !== version)
        throw new FirnError('CONCURRENT_CHANGE', `${name} changed while it was being read`);
  };
}

export const verifyAll =
  (sources: Iterable<{ readonly verify?: Verify }>): Verify =>
  () => {
    for (const { verify } of sources) verify?.();
  };
