import { groupBy } from '../../config/collections.js';
import { type ContentFile, isDeletionVector, partitionKey } from './content-file.js';
import { keysMayMeet } from './equality-reach.js';
import type { ManifestEntry } from './manifest.js';
import { metricOf } from './metric.js';
import { isUnpartitioned } from './partition-spec.js';
import { DELETED_PATH } from './reserved-fields.js';
import { specById, type TableMetadata } from './table-metadata.js';
import { asBuffer } from './values.js';

const pathBounds = (file: ContentFile) =>
  [file.lowerBounds, file.upperBounds].map((bounds) => metricOf(bounds, DELETED_PATH.id));

/** The one data file that all of a position delete file's rows name, where that is known. */
export function onlyTarget(file: ContentFile): string | undefined {
  if (file.content !== 'position-deletes') return undefined;
  const [lower, upper] = pathBounds(file);
  const same = lower && upper && Buffer.compare(lower, upper) === 0;
  return file.referencedDataFile ?? (same ? asBuffer(lower).toString() : undefined);
}

/** An equality delete written under an unpartitioned spec reaches every partition. */
export function isGlobalDelete(table: TableMetadata, file: ContentFile): boolean {
  return file.content === 'equality-deletes' && isUnpartitioned(specById(table, file.specId));
}

/** Only data sequence numbers count: a file that is listed anew keeps its deletes. */
function positionsReach(deletes: ManifestEntry, data: ManifestEntry): boolean {
  if (data.sequenceNumber > deletes.sequenceNumber) return false;
  const [lower, upper] = pathBounds(deletes.file);
  const path = Buffer.from(data.file.path);
  return (!lower || path.compare(lower) >= 0) && (!upper || path.compare(upper) <= 0);
}

/** Returns a function that gives the delete files which apply to a data file. */
export function indexDeletes(table: TableMetadata, deletes: readonly ManifestEntry[]) {
  if (deletes.length === 0) return (): readonly ManifestEntry[] => deletes;
  const byScope = groupBy(deletes, ({ file }) => {
    const target = onlyTarget(file);
    if (target !== undefined) return `@${target}`;
    return isGlobalDelete(table, file) ? '' : partitionKey(file);
  });
  const mayMeet = keysMayMeet(table);
  const reaches = (entry: ManifestEntry, data: ManifestEntry) =>
    entry.file.content === 'equality-deletes'
      ? data.sequenceNumber < entry.sequenceNumber && mayMeet(entry.file, data.file)
      : positionsReach(entry, data);
  return (data: ManifestEntry): readonly ManifestEntry[] => {
    const found = ['', partitionKey(data.file), `@${data.file.path}`]
      .flatMap((scope) => byScope.get(scope) ?? [])
      .filter((entry) => reaches(entry, data));
    // A deletion vector holds all earlier position deletes of its file.
    return found.some(({ file }) => isDeletionVector(file))
      ? found.filter(({ file }) => isDeletionVector(file) || file.content === 'equality-deletes')
      : found;
  };
}
