import { hasCode } from '../../../config/errors.js';
import { parseTableMetadata } from '../../format/table-metadata-json.js';
import { folderOf, isInside } from '../../storage/location.js';
import type { FileInfo, Storage } from '../../storage/storage.js';
import { isMetadataFile, metadataVersion } from '../write/file-names.js';
import type { TableFile } from './ownership.js';

/** Metadata files are matched by name, since writers spell one folder in several ways. */
export const fileNameOf = (location: string) => location.slice(location.lastIndexOf('/') + 1);

/** The metadata files that lie directly in a folder, given by its identity. */
export async function metadataFilesIn(storage: Storage, folder: string): Promise<FileInfo[]> {
  const wanted = (location: string) => isMetadataFile(location) && folderOf(location) === folder;
  const files: FileInfo[] = [];
  for await (const file of storage.list(folder, wanted)) files.push(file);
  return files;
}

export const newestFirst = (a: FileInfo, b: FileInfo) =>
  (metadataVersion(b.location) ?? -1) - (metadataVersion(a.location) ?? -1) ||
  b.modifiedMs - a.modifiedMs;

/** Undefined for a file that is gone, was cut short or describes no table. */
export async function readTableFile(
  storage: Storage,
  metadataLocation: string,
): Promise<TableFile | undefined> {
  try {
    const metadata = parseTableMetadata(await storage.read(metadataLocation), metadataLocation);
    return { metadata, metadataLocation };
  } catch (error) {
    if (hasCode(error, 'FILE_NOT_FOUND', 'INVALID_METADATA')) return undefined;
    throw error;
  }
}

/** False for a copy, which still describes the table at the place that it was copied from. */
export async function isInPlace(storage: Storage, { metadata, metadataLocation }: TableFile) {
  const folders = [metadata.location, metadata.properties['write.metadata.path'] ?? []].flat();
  const identities = await Promise.allSettled(folders.map((folder) => storage.identify(folder)));
  const file = await storage.identify(metadataLocation);
  return identities.some((folder) => folder.status === 'fulfilled' && isInside(file, folder.value));
}

export interface Commit {
  readonly fileName: string;
  readonly timestampMs: number;
}

/**
 * A metadata file's commit and those before it, newest first, which it takes out of `unplaced`. A
 * log is cut to its last entries, so the walk goes on through the log of the oldest file in it.
 */
export async function takeLine(
  storage: Storage,
  head: TableFile,
  unplaced: Map<string, FileInfo>,
): Promise<Commit[]> {
  const { lastUpdatedMs: timestampMs } = head.metadata;
  const line: Commit[] = [{ fileName: fileNameOf(head.metadataLocation), timestampMs }];
  unplaced.delete(fileNameOf(head.metadataLocation));
  for (let file: TableFile | undefined = head; file;) {
    let oldest: FileInfo | undefined;
    for (const { metadataFile, timestampMs } of file.metadata.metadataLog.toReversed()) {
      const fileName = fileNameOf(metadataFile);
      line.push({ fileName, timestampMs });
      oldest = unplaced.get(fileName);
      unplaced.delete(fileName);
    }
    file = oldest && unplaced.size > 0 ? await readTableFile(storage, oldest.location) : undefined;
  }
  return line;
}
