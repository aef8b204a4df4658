import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { tableNameText } from '../../catalog/format/table-name.js';
import { isInside, joinLocation, pathSegment } from '../../catalog/storage/location.js';
import type { Storage } from '../../catalog/storage/storage.js';
import type { Table } from '../../catalog/table/catalog.js';
import { FirnError } from '../../config/errors.js';
import type { OptimizerOptions } from '../option-list.js';

/** Where orphan removal looks. */

/**
 * The identities of the table's location, or the part of it that the options name, and of the other
 * folders that they name. A folder outside the location may be shared, so only a person can tell.
 */
export async function searchedFolders(
  storage: Storage,
  { name, metadata }: Table,
  { location = metadata.location, extraLocations = [] }: OptimizerOptions<'orphans'>,
  ownFolders: readonly string[],
): Promise<string[]> {
  const folders: string[] = [];
  for (const given of [location, ...extraLocations]) {
    const isAbsolute = /^(\/|[a-z][a-z0-9+.-]+:\/)/i.test(given);
    const folder = await storage.identify(
      isAbsolute ? given : joinLocation(metadata.location, given),
    );
    if (!ownFolders.some((own) => isInside(folder, own))) {
      const problem = `${given} is not inside the location of ${tableNameText(name)}, nor its write paths`;
      throw new FirnError('INVALID_ARGUMENT', problem);
    }
    folders.push(folder);
  }
  return folders;
}

/** A checksum file that Hadoop keeps beside a file lives and goes with that file. */
export const subjectOf = (location: string) => location.replace(/\/\.([^/]+)\.crc$/, '/$1');

const isPartitionFolder = ({ partitionSpecs }: TableMetadata, segment: string) =>
  partitionSpecs.some(({ fields }) =>
    fields.some(({ name }) =>
      [name, pathSegment(name)].some((each) => segment.startsWith(`${each}=`)),
    ),
  );

/** Names that start with `_` or `.` are other programs', such as a stream's checkpoints, unless they are partitions. */
export function isVisibleIn(folders: readonly string[], table: TableMetadata, identity: string) {
  return folders.some((folder) => {
    if (!isInside(identity, folder)) return false;
    const below = subjectOf(identity).slice(joinLocation(folder, '').length - 1);
    return (below.match(/(?<=\/)[_.][^/]*/g) ?? []).every((name) => isPartitionFolder(table, name));
  });
}
