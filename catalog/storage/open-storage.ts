import { FirnError } from '../../config/errors.js';
import { LocalStorage } from './local-storage.js';
import { isS3 } from './location.js';
import type { LocalFiles, Storage } from './storage.js';

export interface S3Options {
  readonly endpoint?: string;
  readonly region?: string;
  readonly pathStyle?: boolean;
  readonly cacheBytes?: number;
  /** For a process that has no keys: where its requests are signed. */
  readonly signer?: { readonly url: string; readonly headers: Readonly<Record<string, string>> };
}

/** Plain data, so that the daemon can hand it to the process of a run. */
export interface StorageOptions {
  /** The warehouse and every other location that Firn may touch. */
  readonly allowedLocations: readonly string[];
  /** Where copies of remote files go. The caller removes it. */
  readonly cacheDir: string;
  readonly s3?: S3Options;
}

/** Local files and S3 as one storage. The S3 library is loaded on first use: it is large. */
export function openStorage(options: StorageOptions): Storage {
  const local = new LocalStorage(options.allowedLocations);
  let remote: Promise<Storage> | undefined;
  const at = async (location: string): Promise<Storage> => {
    if (!isS3(location)) return local;
    if (!options.allowedLocations.some(isS3)) {
      throw new FirnError('LOCATION_NOT_ALLOWED', `${location} is outside the allowed locations`);
    }
    return (remote ??= import('./s3-storage.js').then(({ S3Storage }) => new S3Storage(options)));
  };
  const split = (locations: readonly string[]) =>
    [locations.filter((location) => !isS3(location)), locations.filter(isS3)] as const;

  return {
    read: async (location) => (await at(location)).read(location),
    readRange: async (location, ...range) => (await at(location)).readRange(location, ...range),
    stat: async (location) => (await at(location)).stat(location),
    create: async (location, bytes) => (await at(location)).create(location, bytes),
    makeFolder: async (location) => (await at(location)).makeFolder(location),
    moveIn: async (path, location) => (await at(location)).moveIn(path, location),
    identify: async (location) => (await at(location)).identify(location),
    identifyMany: (locations) => local.identifyMany(split(locations)[0]),
    async *list(folder, wanted) {
      yield* (await at(folder)).list(folder, wanted);
    },
    async move(moves) {
      const there = moves.filter(({ from }) => isS3(from));
      const failures = there[0] ? await (await at(there[0].from)).move(there) : [];
      return [...failures, ...(await local.move(moves.filter(({ from }) => !isS3(from))))];
    },
    async delete(locations) {
      const [here, there] = split(locations);
      const failures = there[0] ? await (await at(there[0])).delete(there) : [];
      return [...failures, ...(await local.delete(here))];
    },
    async localize(locations, options): Promise<LocalFiles> {
      const [here, there] = split(locations);
      const own = await local.localize(here);
      if (!there[0]) return own;
      const copies = await (await at(there[0])).localize(there, options);
      let [nextOwn, nextCopy] = [0, 0];
      const pathOf = (each: string) =>
        isS3(each) ? copies.paths[nextCopy++] : own.paths[nextOwn++];
      return { ...copies, paths: locations.map((location) => pathOf(location) ?? '') };
    },
  };
}
