import { groupBy, mapParallel } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { joinLocation } from '../../storage/location.js';
import type { FileInfo, Storage } from '../../storage/storage.js';
import { fileNameOf, metadataFilesIn, newestFirst } from '../ownership/metadata-lines.js';
import { tableUuidIn } from '../ownership/metadata-owner.js';
import { metadataVersion } from '../write/file-names.js';

/**
 * The whole metadata files with the highest number, last written first. A commit that failed while
 * it wrote may have left a higher one that is empty or cut short.
 */
export async function newestMetadataFiles(storage: Storage, files: readonly FileInfo[]) {
  const byVersion = groupBy(files.toSorted(newestFirst), (file) => metadataVersion(file.location));
  for (const rivals of byVersion.values()) {
    const uuids = await mapParallel(rivals, 4, (file) =>
      tableUuidIn(storage, file, { whole: true }),
    );
    const whole = rivals.filter((_, index) => uuids[index] !== undefined);
    if (whole.length > 0) return whole;
  }
  return [];
}

/**
 * The metadata file at `location` or, for a table's folder, its newest one. A version hint may
 * lag behind, so the files' own numbers decide.
 */
export async function findMetadataFile(storage: Storage, location: string): Promise<string> {
  if (await storage.stat(location)) return location;
  const folder = joinLocation(location.replace(/\/metadata\/*$/, ''), 'metadata');
  const files = await metadataFilesIn(storage, await storage.identify(folder));
  const whole = await newestMetadataFiles(storage, files);
  // Where none is whole, reading the newest says what is wrong with it.
  const newest = whole.length > 0 ? whole : files.sort(newestFirst).slice(0, 1);
  const names = newest.map((file) => fileNameOf(file.location)).sort();
  const [only, ...rivals] = names;
  if (only === undefined) {
    throw new FirnError('FILE_NOT_FOUND', `There is no metadata file at or in ${location}`);
  }
  if (rivals.length === 0) return joinLocation(folder, only);
  const problem = `Cannot tell which metadata file in ${folder} is current; name one of ${names.join(', ')}`;
  throw new FirnError('INVALID_ARGUMENT', problem);
}
