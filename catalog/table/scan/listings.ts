import { groupBy } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { type ContentFile, partitionKey } from '../../format/content-file.js';
import type { ManifestEntry } from '../../format/manifest.js';

const byAge = (a: ManifestEntry, b: ManifestEntry) =>
  Number(a.sequenceNumber - b.sequenceNumber) ||
  Number((a.file.firstRowId ?? 0n) - (b.file.firstRowId ?? 0n));

/**
 * A snapshot should list a file once, but a sink that restarts may commit it again. A scan reads
 * it once for each listing, as Spark does. Files leave a table by path, so whatever rewrites one
 * listing must rewrite them all. Each file's listings come oldest first.
 */
export function listingsByPath<Entry extends ManifestEntry>(entries: Iterable<Entry>) {
  const byPath = groupBy(entries, ({ file }) => file.path);
  for (const listings of byPath.values()) listings.sort(byAge);
  return byPath;
}

function inSeveralPartitions({ path }: ContentFile): FirnError {
  const problem = `Cannot rewrite ${path}: the table lists it in more than one partition`;
  return new FirnError('INVALID_METADATA', problem);
}

/** A file's rows are of one partition, so one of two such listings is wrong. */
export function requireOnePartitionEach(entries: readonly ManifestEntry[]): void {
  for (const [{ file }, ...others] of listingsByPath(entries).values()) {
    const differs = others.some((other) => partitionKey(other.file) !== partitionKey(file));
    if (differs) throw inSeveralPartitions(file);
  }
}

/**
 * Returns a test for the listings of `entries`' files. It throws at one in another partition: a
 * filter may have hidden that from the plan, and its rows would go with the path.
 */
export function listedAmong(entries: readonly ManifestEntry[]) {
  const partitions = new Map(entries.map(({ file }) => [file.path, partitionKey(file)]));
  return (file: ContentFile): boolean => {
    const partition = partitions.get(file.path);
    if (partition === undefined) return false;
    if (partition !== partitionKey(file)) throw inSeveralPartitions(file);
    return true;
  };
}
