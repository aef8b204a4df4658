import {
  closeSync,
  constants,
  type Dir,
  type Dirent,
  fsync,
  lstatSync,
  opendirSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import * as fs from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { promisify } from 'node:util';
import { mapParallel } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { isInside } from './location.js';

/** What the file system's own calls leave to their caller: missing paths, links and durability. */

export const errnoOf = (error: unknown) => (error as NodeJS.ErrnoException | undefined)?.code;

export const isMissing = (error: unknown) =>
  errnoOf(error) === 'ENOENT' || errnoOf(error) === 'ENOTDIR';

export function unlessMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}

/** Resolves links in as much of the path as exists. */
export function realPathOf(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (!isMissing(error)) throw error;
    return resolve(realPathOf(dirname(path)), basename(path));
  }
}

/** None if the folder is missing. On this thread, since a promise for each costs more than reading it. */
export function* entriesOf(path: string): Generator<Dirent> {
  let folder: Dir;
  try {
    folder = opendirSync(path, { bufferSize: 512 });
  } catch (cause) {
    if (isMissing(cause)) return;
    throw new FirnError('STORAGE_FAILED', `Cannot read ${path}: ${problemOf(cause)}`, { cause });
  }
  try {
    for (let entry = folder.readSync(); entry; entry = folder.readSync()) yield entry;
  } finally {
    folder.closeSync();
  }
}

/** The names of the files that are no links, among a folder's first `limit` entries. */
export function plainFilesIn(folder: string, limit: number): Set<string> {
  const names = new Set<string>();
  let left = limit;
  for (const entry of entriesOf(folder)) {
    if (entry.isFile()) names.add(entry.name);
    if (--left === 0) break;
  }
  return names;
}

const PARALLEL_SYNCS = 16;

const syncDescriptor = promisify(fsync);

async function sync(path: string): Promise<void> {
  const descriptor = openSync(path, 'r');
  return syncDescriptor(descriptor).finally(() => closeSync(descriptor));
}

/** Makes the entries of some folders durable, and those of the folders above them up to `root`. */
export async function syncFolders(root: string, folders: Iterable<string>): Promise<void> {
  const all = new Set<string>();
  for (const start of folders)
    for (let path = start; isInside(path, root) && !all.has(path); path = dirname(path))
      all.add(path);
  await mapParallel([...all], PARALLEL_SYNCS, (path) => sync(path).catch(unlessMissing));
}

/** A write that fails, as on a full disk, leaves no file that is cut short. */
export function writeNewFile(path: string, bytes: Uint8Array): void {
  const descriptor = openSync(path, 'wx');
  try {
    writeFileSync(descriptor, bytes);
  } catch (error) {
    rmSync(path, { force: true });
    throw error;
  } finally {
    closeSync(descriptor);
  }
}

/** Runs `write`, which makes `path`, and returns once its content and name would survive a power cut. */
export async function writeDurably(path: string, write: () => Promise<void> | void): Promise<void> {
  const toSync = [path, dirname(path)];
  try {
    await write();
  } catch (error) {
    if (errnoOf(error) !== 'ENOENT') throw error;
    const firstCreated = (await fs.mkdir(dirname(path), { recursive: true })) ?? path;
    for (let folder = dirname(path); isInside(folder, firstCreated); folder = dirname(folder)) {
      toSync.push(dirname(folder));
    }
    await write();
  }
  // Side by side, they share one flush of the file system's journal.
  await Promise.all(toSync.map(sync));
}

/** It never replaces a file. One that is gone counts as moved. */
export async function moveFile(path: string, target: string): Promise<void> {
  if (lstatSync(target, { throwIfNoEntry: false })) throw new Error(`${target} exists`);
  try {
    renameSync(path, target);
  } catch (error) {
    if (errnoOf(error) !== 'EXDEV') return unlessMissing(error);
    await fs.copyFile(path, target, constants.COPYFILE_EXCL);
    await Promise.all([target, dirname(target)].map(sync));
    await fs.unlink(path);
  }
}
