import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { mapParallel } from '../../config/collections.js';
import type { LocalFiles } from './storage.js';

interface CachedFile {
  readonly path: string;
  readonly ready: Promise<void>;
  sizeBytes: number;
  users: number;
}

interface Source {
  readonly location: string;
  /** A copy of another version does not serve. */
  readonly version?: string;
}

const PARALLEL_DOWNLOADS = 16;

/**
 * Local copies of remote files. Those in use always stay, so one scan can exceed the limit; the
 * others go, least recently used first.
 */
export class FileCache {
  /** In order of last use. */
  private readonly files = new Map<string, CachedFile>();
  private totalBytes = 0;

  constructor(
    private readonly folder: string,
    private readonly limitBytes: number,
    /** Returns the size of the copy. */
    private readonly download: (location: string, path: string) => Promise<number>,
  ) {}

  async localize(sources: readonly Source[]): Promise<LocalFiles> {
    await mkdir(this.folder, { recursive: true });
    const held: CachedFile[] = [];
    const release = () => {
      for (const file of held.splice(0)) file.users--;
      this.trim();
    };
    try {
      const paths = await mapParallel(sources, PARALLEL_DOWNLOADS, async (source) => {
        const file = this.use(source);
        held.push(file);
        await file.ready;
        return file.path;
      });
      return { paths, release };
    } catch (error) {
      release();
      throw error;
    }
  }

  private use({ location, version = '' }: Source): CachedFile {
    const key = `${version} ${location}`;
    const file = this.files.get(key) ?? this.fetch(location, key);
    this.files.delete(key);
    this.files.set(key, file);
    file.users++;
    return file;
  }

  private fetch(location: string, key: string): CachedFile {
    // The ending is for whoever looks into the folder: readers tell compression by the first bytes.
    const path = join(this.folder, randomUUID() + (/(\.\w{1,8}){1,2}$/.exec(location)?.[0] ?? ''));
    const ready = this.download(location, path).then(
      (sizeBytes) => {
        file.sizeBytes = sizeBytes;
        this.totalBytes += sizeBytes;
        this.trim();
      },
      (error: unknown) => {
        this.evict(key, file);
        throw error;
      },
    );
    const file: CachedFile = { path, ready, sizeBytes: 0, users: 0 };
    return file;
  }

  private trim(): void {
    for (const [key, file] of this.files) {
      if (this.totalBytes <= this.limitBytes) return;
      if (file.users === 0) this.evict(key, file);
    }
  }

  private evict(key: string, file: CachedFile): void {
    this.files.delete(key);
    this.totalBytes -= file.sizeBytes;
    rmSync(file.path, { force: true });
  }
}
