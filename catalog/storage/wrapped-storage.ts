import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { copyFile, link, mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { mapParallel } from '../../config/collections.js';
import { folderOf, isInside } from './location.js';
import type { LocalFiles, Storage } from './storage.js';

const PARALLEL_LINKS = 16;

/** The other methods stay those of `storage`, whether it is a class's instance or a plain object. */
const withMethods = (storage: Storage, own: Partial<Storage>): Storage =>
  Object.assign(Object.create(storage) as Storage, own);

/** Throws unless all these files may be read. Returns those of their folders in which every file may. */
export type Clearance = (locations: readonly string[]) => Promise<readonly string[]>;

/** A storage that opens only the files that `clear` allows. */
export function guardedStorage(inner: Storage, clear: Clearance): Storage {
  const cleared = new Set<string>();
  const check = async (locations: readonly string[]) => {
    const unsure = locations.filter((location) => !cleared.has(folderOf(location)));
    if (unsure.length > 0) for (const folder of await clear(unsure)) cleared.add(folder);
  };
  return withMethods(inner, {
    guard: { inner, check },
    read: (location) => check([location]).then(() => inner.read(location)),
    readRange: (location, ...range) =>
      check([location]).then(() => inner.readRange(location, ...range)),
    localize: (locations, how) => check(locations).then(() => inner.localize(locations, how)),
  });
}

/** For an engine that is confined to `folders`: other files are linked, or else copied, into the first. */
export async function bringInto(
  folders: readonly [string, ...string[]],
  local: LocalFiles,
): Promise<LocalFiles> {
  const isWithin = (path: string) => folders.some((folder) => isInside(path, folder));
  if (local.paths.every(isWithin)) return local;
  const place = join(folders[0], `links-${randomUUID()}`);
  const release = () => {
    rmSync(place, { recursive: true, force: true });
    local.release();
  };
  try {
    await mkdir(place, { recursive: true });
    const outside = [...new Set(local.paths.filter((path) => !isWithin(path)))];
    // A file keeps the end of its name, which may tell its format.
    const links = new Map(
      outside.map((path, index) => [path, join(place, `${index}-${basename(path).slice(-50)}`)]),
    );
    await mapParallel([...links], PARALLEL_LINKS, ([path, to]) =>
      link(path, to).catch(() => copyFile(path, to)),
    );
    return { paths: local.paths.map((path) => links.get(path) ?? path), release };
  } catch (error) {
    release();
    throw error;
  }
}

/** A storage whose local files all lie in `folders`. */
export function confinedStorage(storage: Storage, folders: readonly [string, ...string[]]) {
  return withMethods(storage, {
    localize: async (locations, how) => bringInto(folders, await storage.localize(locations, how)),
  });
}
