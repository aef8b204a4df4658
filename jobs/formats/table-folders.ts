import { existsSync } from 'node:fs';
import { folderOf, isMarker, isS3, localPathOf } from '../../catalog/storage/location.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';

/**
 * The folder of a Delta Lake or Hudi table also holds files that the table has removed or never
 * committed. Only its log says which count, so read as plain files it gives wrong rows.
 */

const FORMAT_BY_LOG = { _delta_log: 'Delta Lake', '.hoodie': 'Hudi' };

export const tableFormatError = (what: string, format: string) =>
  new FirnError(
    'UNSUPPORTED',
    `Cannot read ${what}: it is a ${format} table, whose files include rows that it has deleted. Export it with an engine that reads ${format}`,
  );

/** The folders of tables that files may belong to. What is below a hidden folder belongs to none. */
function foldersAbove(files: readonly string[]): string[] {
  const folders = new Set<string>();
  for (const file of files)
    for (let folder = folderOf(file); /[^/]\/|^\/[^/]/.test(folder); folder = folderOf(folder)) {
      if (folders.has(folder) || /^\w+:\/*$/.test(folder)) break;
      folders.add(folder);
      if (isMarker(folder.slice(folder.lastIndexOf('/') + 1))) break;
    }
  return [...folders];
}

/** For files on this machine, by their absolute paths or locations. */
export function requirePlainLocalFiles(files: readonly string[]): void {
  for (const folder of foldersAbove(files.flatMap((file) => localPathOf(file) ?? [])))
    for (const [log, format] of Object.entries(FORMAT_BY_LOG))
      if (existsSync(`${folder}/${log}`)) throw tableFormatError(folder, format);
}

/** Looks for tables around the files that one read has found. */
export class TableFolders {
  private readonly listed = new Set<string>();
  private readonly formats = new Map<string, string>();

  constructor(private readonly storage: Storage) {}

  /** Lists a folder, and notes the logs in it, so that S3 need not be asked about each folder below. */
  list(folder: string, wanted: (location: string) => boolean) {
    this.listed.add(folder);
    return this.storage.list(folder, (location) => {
      for (const [log, format] of Object.entries(FORMAT_BY_LOG)) {
        const end = location.indexOf(`/${log}/`);
        if (end >= 0) this.formats.set(location.slice(0, end), format);
      }
      return wanted(location);
    });
  }

  async requirePlain(files: readonly string[]): Promise<void> {
    requirePlainLocalFiles(files);
    await mapParallel(foldersAbove(files.filter(isS3)), 8, async (folder) => {
      const format = this.formats.get(folder) ?? (await this.askStore(folder));
      if (format) throw tableFormatError(folder, format);
    });
  }

  private async askStore(folder: string): Promise<string | undefined> {
    // A partition's folder is no table's own, and there may be thousands.
    if (/=[^/]*$/.test(folder)) return undefined;
    for (let above = folder; above.includes('//'); above = folderOf(above))
      if (this.listed.has(above)) return undefined;
    for (const [log, format] of Object.entries(FORMAT_BY_LOG))
      if (await this.hasFiles(`${folder}/${log}`)) return format;
    return undefined;
  }

  /** The right to read some files need not reach the folders above them. */
  private async hasFiles(folder: string): Promise<boolean> {
    try {
      return !(await this.storage.list(folder)[Symbol.asyncIterator]().next()).done;
    } catch (error) {
      const isDenied =
        error instanceof FirnError &&
        (error.code === 'LOCATION_NOT_ALLOWED' ||
          (error.cause as Error | undefined)?.name === 'AccessDenied');
      if (isDenied) return false;
      throw error;
    }
  }
}
