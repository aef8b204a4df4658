import { constants, existsSync, lstatSync, readFileSync, type Stats, statSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { groupBy, mapParallel } from '../../config/collections.js';
import { FirnError, problemOf, required } from '../../config/errors.js';
import {
  entriesOf,
  errnoOf,
  isMissing,
  moveFile,
  plainFilesIn,
  realPathOf,
  unlessMissing,
  writeDurably,
  writeNewFile,
} from './local-disk.js';
import { isInside, localPathOf } from './location.js';
import type { DeleteFailure, FileInfo, LocalFiles, Move, Storage } from './storage.js';

const PARALLEL_CALLS = 16;
/** Several for each thread, so that none waits to be handed its next. */
const PARALLEL_DELETES = 64;
const SMALL_BYTES = 64 * 1024;
/** Resolving one path takes about as long as reading this many of a folder's entries. */
const ENTRIES_PER_PATH = 8;
const WORTH_A_LISTING = 32;
/** After this many calls on its own thread, the process turns to its other work. */
const CALLS_IN_A_ROW = 256;

async function withFile<T>(path: string, flags: string, use: (file: fs.FileHandle) => Promise<T>) {
  const file = await fs.open(path, flags);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

function infoOf(path: string, stats: Stats): FileInfo {
  return { location: `file://${path}`, sizeBytes: stats.size, modifiedMs: stats.mtimeMs };
}

/** Files on this machine, under the given roots only. A link counts as where it leads. */
export class LocalStorage implements Storage {
  private readonly roots: readonly string[];

  constructor(allowedLocations: readonly string[]) {
    this.roots = allowedLocations.flatMap((root) => localPathOf(root) ?? []).map(realPathOf);
  }

  read(location: string): Promise<Buffer> {
    // A hop to another thread costs more than reading a small file, and a read takes four.
    return this.access(location, (path) =>
      statSync(path).size <= SMALL_BYTES ? readFileSync(path) : fs.readFile(path),
    );
  }

  readRange(location: string, offset: number, length: number): Promise<Buffer> {
    return this.access(location, (path) =>
      withFile(path, 'r', async (file) => {
        const { size } = await file.stat();
        if (offset < 0 || length < 0 || offset + length > size) {
          const problem = `${location} has ${size} bytes, not the ${length} wanted at ${offset}`;
          throw new FirnError('CORRUPT_FILE', problem);
        }
        const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
        if (bytesRead < length) throw new Error(`read ${bytesRead} of ${length} bytes`);
        return buffer;
      }),
    );
  }

  stat(location: string): Promise<FileInfo | undefined> {
    return this.access(location, async (path) => {
      const stats = await fs.stat(path).catch(unlessMissing);
      return stats?.isFile() ? infoOf(path, stats) : undefined;
    });
  }

  /** Only the syncs can take long, so only they leave this thread: a commit waits on every hop. */
  create(location: string, bytes: Uint8Array): Promise<void> {
    return this.access(location, (path) => writeDurably(path, () => writeNewFile(path, bytes)));
  }

  makeFolder(location: string): Promise<void> {
    return this.access(location, async (path) => {
      if (!existsSync(path)) await writeDurably(path, () => fs.mkdir(path));
    });
  }

  moveIn(localPath: string, location: string): Promise<void> {
    return this.access(location, async (path) => {
      await writeDurably(path, async () => {
        // A link, unlike a rename, never replaces a file. It fails across file systems.
        await fs.link(localPath, path).catch((error: unknown) => {
          if (isMissing(error) || errnoOf(error) === 'EEXIST') throw error;
          return fs.copyFile(localPath, path, constants.COPYFILE_EXCL);
        });
      });
      await fs.unlink(localPath);
    });
  }

  async localize(locations: readonly string[]): Promise<LocalFiles> {
    const paths = await mapParallel(locations, PARALLEL_CALLS, (location) =>
      this.access(location, (path) => fs.access(path).then(() => path)),
    );
    return { paths, release: () => undefined };
  }

  async *list(folder: string, wanted?: (location: string) => boolean): AsyncIterable<FileInfo> {
    let calls = 0;
    const pending = [await this.access(folder, (path) => path)];
    for (let path = pending.pop(); path !== undefined; path = pending.pop()) {
      const prefix = join(path, '/');
      for (const entry of entriesOf(path)) {
        if (calls++ % CALLS_IN_A_ROW === 0) await setImmediate();
        const child = prefix + entry.name;
        if (entry.isDirectory()) pending.push(child);
        if (!entry.isFile() || wanted?.(`file://${child}`) === false) continue;
        const stats = lstatSync(child, { throwIfNoEntry: false });
        if (stats) yield infoOf(child, stats);
      }
    }
  }

  /** One by one, on this thread: the kernel takes renames between folders in turn anyway. */
  async move(moves: readonly Move[]): Promise<DeleteFailure[]> {
    this.allowedFolders(moves.map(({ from }) => from));
    const folders = this.allowedFolders(moves.map(({ to }) => to));
    const made = new Set<string>();
    const failures: DeleteFailure[] = [];
    for (const [index, { from, to }] of moves.entries()) {
      if (index % CALLS_IN_A_ROW === 0) await setImmediate();
      try {
        const folder = required(folders.get(dirname(to)), 'folder');
        if (!made.has(folder)) await fs.mkdir(folder, { recursive: true });
        made.add(folder);
        await moveFile(localPathOf(from) ?? from, `${folder}/${basename(to)}`);
      } catch (error) {
        failures.push({ location: from, problem: problemOf(error) });
      }
    }
    return failures;
  }

  async delete(locations: readonly string[]): Promise<DeleteFailure[]> {
    this.allowedFolders(locations);
    const failures: DeleteFailure[] = [];
    await mapParallel(locations, PARALLEL_DELETES, (location) =>
      fs.unlink(localPathOf(location) ?? location).catch((error: unknown) => {
        if (!isMissing(error)) failures.push({ location, problem: problemOf(error) });
      }),
    );
    return failures;
  }

  identify(location: string): Promise<string> {
    return this.access(location, (path) => `file://${path}`);
  }

  async identifyMany(locations: readonly string[]): Promise<Map<string, string>> {
    const identities = new Map<string, string>();
    const folders = groupBy(locations, (each) => each.slice(0, each.lastIndexOf('/') + 1));
    for (const [folder, files] of folders) {
      if (files.length < WORTH_A_LISTING) continue;
      await setImmediate();
      try {
        const path = join(this.allowedPath(folder), '/');
        const plain = plainFilesIn(path, files.length * ENTRIES_PER_PATH);
        for (const location of files) {
          const name = location.slice(folder.length);
          if (plain.has(name)) identities.set(location, `file://${path}${name}`);
        }
      } catch {
        // Asked for each of these files, `identify` answers or names the cause.
      }
    }
    return identities;
  }

  /** The real path of each file's folder. A file that is a link is not followed: the link is what goes. */
  private allowedFolders(locations: readonly string[]): Map<string, string> {
    const folders = new Set(locations.map((location) => dirname(location)));
    return new Map([...folders].map((folder) => [folder, this.allowedPath(folder)]));
  }

  private allowedPath(location: string): string {
    const path = localPathOf(location);
    if (path === undefined) {
      throw new FirnError('UNSUPPORTED', `${location} is neither an absolute path nor on S3`);
    }
    const real = realPathOf(path);
    if (this.roots.some((root) => isInside(real, root))) return real;
    throw new FirnError('LOCATION_NOT_ALLOWED', `${location} is outside the allowed locations`);
  }

  private async access<T>(location: string, use: (path: string) => Promise<T> | T): Promise<T> {
    try {
      return await use(this.allowedPath(location));
    } catch (cause) {
      if (cause instanceof FirnError) throw cause;
      if (isMissing(cause)) throw new FirnError('FILE_NOT_FOUND', `${location} does not exist`);
      if (errnoOf(cause) === 'EEXIST') throw new FirnError('FILE_EXISTS', `${location} exists`);
      const problem = `Cannot use ${location}: ${problemOf(cause)}`;
      throw new FirnError('STORAGE_FAILED', problem, { cause });
    }
  }
}
