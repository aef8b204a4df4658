import { stat } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { partitionOf } from '../../catalog/format/hive-folders.js';
import { errnoOf, isMissing } from '../../catalog/storage/local-disk.js';
import { isS3, localPathOf } from '../../catalog/storage/location.js';
import type { FileInfo, LocalFiles, Storage } from '../../catalog/storage/storage.js';
import { type Verify, watchFiles } from '../../catalog/storage/watch-files.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { globFiles } from '../formats/glob-files.js';
import { filesInFolder, isData, isDataFolder, unreadableError } from '../formats/local-files.js';
import type { SourceFile } from '../formats/source-file.js';
import { TableFolders } from '../formats/table-folders.js';

export interface FoundFile extends Omit<SourceFile, 'path'>, Omit<FileInfo, 'location'> {
  /** Below the folder that was asked for, or the fixed start of a pattern. */
  readonly relativePath: string;
}

/** One spelling, from any working directory. */
export const absolute = (given: string) =>
  isS3(given)
    ? given.replace(/^\w+/, 's3').replace(/\/+$/, '')
    : resolve(localPathOf(given) ?? given);

/** Only a file that is not there may be passed over. A long pattern is no file's name. */
const statOf = (path: string) =>
  stat(path).catch((cause: unknown) => {
    if (isMissing(cause) || errnoOf(cause) === 'ENAMETOOLONG') return undefined;
    throw unreadableError(path, cause);
  });

export async function restat(
  storage: Storage,
  { name }: Pick<FoundFile, 'name'>,
): Promise<Omit<FileInfo, 'location'> | undefined> {
  if (isS3(name)) return storage.stat(name);
  const found = await statOf(name);
  return found?.isFile() ? { sizeBytes: found.size, modifiedMs: found.mtimeMs } : undefined;
}

/** What a run holds of the files that it reads, until its stream's next batch. */
interface Held {
  readonly copies: LocalFiles[];
  readonly paths: WeakMap<object, string>;
  readonly watches: WeakMap<object, Verify>;
}

const heldBy = new WeakMap<Storage, Held>();

function heldOf(storage: Storage): Held {
  const held = heldBy.get(storage) ?? { copies: [], paths: new WeakMap(), watches: new WeakMap() };
  heldBy.set(storage, held);
  return held;
}

/** A file on S3 is copied once, so that every pass reads one version. It stays until `releaseCopies`. */
export async function localCopy(storage: Storage, file: Pick<FoundFile, 'name'>): Promise<string> {
  if (!isS3(file.name)) return file.name;
  const { copies, paths } = heldOf(storage);
  const known = paths.get(file);
  if (known) return known;
  const local = await storage.localize([file.name], { mayChange: true });
  const [path = file.name] = local.paths;
  copies.push(local);
  paths.set(file, path);
  return path;
}

/** Watches a source's files from the first time that it reads them, however often it is built. */
export function watchSource(storage: Storage, files: readonly FoundFile[]): Verify {
  const { watches } = heldOf(storage);
  const verify = watches.get(files) ?? watchFiles(files.map(({ name }) => name));
  watches.set(files, verify);
  verify();
  return verify;
}

export function releaseCopies(storage: Storage): void {
  for (const local of heldOf(storage).copies) local.release();
  heldBy.delete(storage);
}

/** Splits a path before its first segment with a wildcard. Brackets in a folder that exists are none. */
async function splitPattern(path: string): Promise<{ base: string; pattern?: string }> {
  const parts = path.split('/');
  for (const [index, part] of parts.entries()) {
    const isLiteral =
      !/[*?[{]/.test(part) ||
      (!isS3(path) && (await stat(parts.slice(0, index + 1).join('/')).catch(() => false)));
    if (!isLiteral)
      return {
        base: parts.slice(0, index).join('/') || '/',
        pattern: parts.slice(index).join('/'),
      };
  }
  return { base: path };
}

type PathTest = (relativePath: string) => boolean;

interface Search {
  readonly storage: Storage;
  readonly tables: TableFolders;
  readonly isExcluded: PathTest;
  readonly isWantedFolder: PathTest;
}

async function listed(
  { storage, tables, isWantedFolder }: Search,
  base: string,
  pattern: string | undefined,
  wanted: PathTest,
): Promise<FileInfo[]> {
  if (isS3(base)) {
    const matches = pattern ? picomatch([pattern, `${pattern}/**`]) : () => true;
    const files: FileInfo[] = [];
    const below = (path: string) => path.slice(base.length + 1);
    for await (const file of tables.list(base, (path) => matches(below(path)))) files.push(file);
    return files.filter(({ location }) => wanted(below(location)));
  }
  if (!(await statOf(base))?.isDirectory()) return [];
  const names = pattern
    ? (await globFiles(base, [pattern, `${pattern}/**`], isWantedFolder)).filter((name) =>
        wanted(relative(base, name)),
      )
    : await filesInFolder(base, wanted, isWantedFolder);
  const found = await mapParallel(names, 16, async (name) => ({
    location: name,
    info: await restat(storage, { name }),
  }));
  return found.flatMap(({ location, info }) => (info ? [{ location, ...info }] : []));
}

/** A file that is named outright is data, whatever its name. */
async function filesAt(search: Search, path: string): Promise<FoundFile[]> {
  const { storage, isExcluded } = search;
  const file = await restat(storage, { name: path });
  const ownName = path.slice(path.lastIndexOf('/') + 1);
  if (file) return isExcluded(ownName) ? [] : [{ ...file, name: path, relativePath: ownName }];
  const wanted: PathTest = (relativePath) => isData(relativePath) && !isExcluded(relativePath);
  const { base, pattern } = await splitPattern(path);
  return (await listed(search, base, pattern, wanted))
    .map(({ location: name, ...info }) => {
      const relativePath = isS3(base) ? name.slice(base.length + 1) : relative(base, name);
      return { ...info, name, relativePath, partition: partitionOf(relativePath) };
    })
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Each of `paths` is a file, a folder or a pattern. A file that several name is found once. */
export async function findFiles(
  storage: Storage,
  paths: readonly string[],
  { exclude = [] as readonly string[], mayBeNone = false } = {},
) {
  const isExcluded = picomatch(
    exclude.map((pattern) => (pattern.includes('/') ? pattern : `**/${pattern}`)),
    { dot: true },
  );
  const isExcludedFolder = picomatch(
    exclude.filter((pattern) => pattern.endsWith('/**')).map((pattern) => pattern.slice(0, -3)),
    { dot: true },
  );
  const isWantedFolder: PathTest = (path) => isDataFolder(path) && !isExcludedFolder(path);
  const tables = new TableFolders(storage);
  const found = new Map<string, FoundFile>();
  for (const path of paths.map(absolute)) {
    const files = await filesAt({ storage, tables, isExcluded, isWantedFolder }, path);
    if (files.length === 0 && !mayBeNone)
      throw new FirnError('FILE_NOT_FOUND', `There is no file at ${path}`);
    for (const file of files) if (!found.has(file.name)) found.set(file.name, file);
  }
  const isOneFile = paths.length === 1 && found.has(absolute(paths[0] ?? ''));
  if (!isOneFile) await tables.requirePlain([...found.keys()]);
  return [...found.values()];
}
