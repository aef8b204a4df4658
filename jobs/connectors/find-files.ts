import { stat } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { glob } from 'tinyglobby';
import { partitionOf } from '../../catalog/format/hive-folders.js';
import { errnoOf, isMissing } from '../../catalog/storage/local-disk.js';
import { isS3, localPathOf } from '../../catalog/storage/location.js';
import type { FileInfo, LocalFiles, Storage } from '../../catalog/storage/storage.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { filesInFolder, isData } from '../formats/local-files.js';
import type { SourceFile } from '../formats/source-file.js';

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
    throw new FirnError('STORAGE_FAILED', `Cannot read ${path}: ${problemOf(cause)}`, { cause });
  });

export async function restat(
  storage: Storage,
  { name }: Pick<FoundFile, 'name'>,
): Promise<Omit<FileInfo, 'location'> | undefined> {
  if (isS3(name)) return storage.stat(name);
  const found = await statOf(name);
  return found?.isFile() ? { sizeBytes: found.size, modifiedMs: found.mtimeMs } : undefined;
}

const copies = new WeakMap<Storage, LocalFiles[]>();

/** Copies from S3 stay until `releaseCopies`. */
export async function localCopy(
  storage: Storage,
  { name }: Pick<FoundFile, 'name'>,
): Promise<string> {
  if (!isS3(name)) return name;
  const local = await storage.localize([name], { mayChange: true });
  if (!copies.get(storage)?.push(local)) copies.set(storage, [local]);
  return local.paths[0] ?? name;
}

export function releaseCopies(storage: Storage): void {
  for (const local of copies.get(storage)?.splice(0) ?? []) local.release();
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

async function listed(
  storage: Storage,
  base: string,
  pattern: string | undefined,
  wanted: PathTest,
): Promise<FileInfo[]> {
  if (isS3(base)) {
    const matches = pattern ? picomatch([pattern, `${pattern}/**`]) : () => true;
    const files: FileInfo[] = [];
    const below = (path: string) => path.slice(base.length + 1);
    for await (const file of storage.list(base, (path) => matches(below(path)))) files.push(file);
    return files.filter(({ location }) => wanted(below(location)));
  }
  if (!(await statOf(base))?.isDirectory()) return [];
  const how = { cwd: base, absolute: true, expandDirectories: false };
  const names = pattern
    ? (await glob([pattern, `${pattern}/**`], how)).filter((name) => wanted(relative(base, name)))
    : await filesInFolder(base, wanted);
  const found = await mapParallel(names, 16, async (name) => ({
    location: name,
    info: await restat(storage, { name }),
  }));
  return found.flatMap(({ location, info }) => (info ? [{ location, ...info }] : []));
}

/** A file that is named outright is data, whatever its name. */
async function filesAt(storage: Storage, path: string, isExcluded: PathTest): Promise<FoundFile[]> {
  const file = await restat(storage, { name: path });
  const ownName = path.slice(path.lastIndexOf('/') + 1);
  if (file) return isExcluded(ownName) ? [] : [{ ...file, name: path, relativePath: ownName }];
  const wanted: PathTest = (relativePath) => isData(relativePath) && !isExcluded(relativePath);
  const { base, pattern } = await splitPattern(path);
  return (await listed(storage, base, pattern, wanted))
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
  const found = new Map<string, FoundFile>();
  for (const path of paths.map(absolute)) {
    const files = await filesAt(storage, path, isExcluded);
    if (files.length === 0 && !mayBeNone)
      throw new FirnError('FILE_NOT_FOUND', `There is no file at ${path}`);
    for (const file of files) if (!found.has(file.name)) found.set(file.name, file);
  }
  return [...found.values()];
}
