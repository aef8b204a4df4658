import { randomUUID } from 'node:crypto';
import type { ContentFile } from '../../format/content-file.js';
import { partitionLabels } from '../../format/partition-values.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import { flagProperty } from '../../format/table-properties.js';
import { isInside, joinLocation, pathSegment } from '../../storage/location.js';
import type { Storage } from '../../storage/storage.js';

type Placed = Pick<TableMetadata, 'properties' | 'location'>;

export function dataFolder({ properties, location }: Placed): string {
  return properties['write.data.path'] ?? joinLocation(location, 'data');
}

export function metadataFolder({ properties, location }: Placed): string {
  return properties['write.metadata.path'] ?? joinLocation(location, 'metadata');
}

/** `data` may be a link that leads out of the table; only a folder the table names is its own. */
export function namedFolders({ properties, location }: Placed): string[] {
  const paths = [properties['write.data.path'], properties['write.metadata.path']];
  return [location, ...paths.filter((path) => path !== undefined)];
}

async function outermost(storage: Storage, folders: readonly string[]): Promise<string[]> {
  const all = [...new Set(await Promise.all(folders.map((folder) => storage.identify(folder))))];
  return all.filter((folder) => !all.some((other) => other !== folder && isInside(folder, other)));
}

/** The identities of a table's own folders, none inside another. */
export const ownFolders = (storage: Storage, table: Placed) =>
  outermost(storage, namedFolders(table));

export interface FolderClaim {
  readonly identity: string;
  /** A data path outside the table's other folders may hold other tables' data files too. */
  readonly isShared: boolean;
}

export async function claimsOf(storage: Storage, table: Placed): Promise<FolderClaim[]> {
  const { 'write.data.path': dataPath, ...properties } = table.properties;
  const sole = await outermost(storage, namedFolders({ ...table, properties }));
  const claims = sole.map((identity) => ({ identity, isShared: false }));
  const identity = dataPath === undefined ? undefined : await storage.identify(dataPath);
  if (identity === undefined || sole.some((folder) => isInside(identity, folder))) return claims;
  return [...claims, { identity, isShared: true }];
}

export const isMetadataFile = (location: string) =>
  /^[^.].*\.metadata\.json(\.gz)?$/s.test(location.slice(location.lastIndexOf('/') + 1));

/** The number in `00012-<uuid>.metadata.json` or `v12.metadata.json`. */
export function metadataVersion(location: string): number | undefined {
  const [, numbered, plain] = /(?:^|\/)(?:(\d+)-[\da-f]{8}-|v(\d+)\.)[^/]*$/i.exec(location) ?? [];
  return (numbered ?? plain) === undefined ? undefined : Number(numbered ?? plain);
}

export function newMetadataLocation(table: Placed, previous?: string, gzip = false): string {
  const version = String((metadataVersion(previous ?? '') ?? -1) + 1).padStart(5, '0');
  const name = `${version}-${randomUUID()}${gzip ? '.gz' : ''}.metadata.json`;
  return joinLocation(metadataFolder(table), name);
}

/** A new, unique location. Folder names are for people: readers take partitions from manifests. */
export function newDataLocation(
  table: TableMetadata,
  file: Pick<ContentFile, 'specId' | 'partition'>,
  suffix: string,
): string {
  const id = randomUUID();
  const spread = flagProperty(table, 'write.object-storage.enabled', false);
  const named = !spread || flagProperty(table, 'write.object-storage.partitioned-paths', true);
  const folders = (named ? partitionLabels(table, file) : []).map((label) =>
    label.map((text) => pathSegment(text)).join('='),
  );
  const prefix = spread ? [id.slice(0, 4)] : [];
  return joinLocation(dataFolder(table), ...prefix, ...folders, `${id}${suffix}`);
}
