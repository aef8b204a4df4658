import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { unlink } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import * as s3 from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { groupBy, mapParallel, packBy } from '../../config/collections.js';
import { FirnError, hasCode, problemOf } from '../../config/errors.js';
import { FileCache } from './file-cache.js';
import { isInside, joinLocation, s3IdentityOf } from './location.js';
import type { StorageOptions } from './open-storage.js';
import { s3Client } from './s3-client.js';
import { copyInParts, copySourceOf, MAX_COPY_BYTES } from './s3-copy.js';
import type { DeleteFailure, FileInfo, LocalFiles, Move, Storage } from './storage.js';

interface Address {
  readonly Bucket: string;
  readonly Key: string;
}

const PART_BYTES = 16 * 1024 * 1024;
const KEYS_PER_DELETE = 1000;
const PARALLEL_CALLS = 16;
const BODY_ATTEMPTS = 3;
const DEFAULT_CACHE_BYTES = 10 * 1024 ** 3;

const detailsOf = (error: unknown) => (error as Partial<s3.S3ServiceException>).$metadata ?? {};

function storageError(location: string, cause: unknown): FirnError {
  if (cause instanceof FirnError) return cause;
  const { name } = cause as Error;
  const status = detailsOf(cause).httpStatusCode;
  if (status === 404 && name !== 'NoSuchBucket') {
    return new FirnError('FILE_NOT_FOUND', `${location} does not exist`);
  }
  if (status === 412) return new FirnError('FILE_EXISTS', `${location} exists`, { cause });
  if (status === 416) return new FirnError('CORRUPT_FILE', `${location} is shorter than expected`);
  const problem = `Cannot use ${location}: ${name}: ${problemOf(cause)}`;
  return new FirnError('STORAGE_FAILED', problem, { cause });
}

/** Objects in any S3-compatible store, under the given roots only. Keys are kept exactly. */
export class S3Storage implements Storage {
  private readonly client: s3.S3Client;
  private readonly roots: readonly string[];
  private readonly cache: FileCache;

  constructor({ allowedLocations, s3: options = {}, cacheDir }: StorageOptions) {
    this.client = s3Client(options);
    this.roots = allowedLocations.flatMap((root) => s3IdentityOf(root) ?? []);
    this.cache = new FileCache(cacheDir, options.cacheBytes ?? DEFAULT_CACHE_BYTES, (from, path) =>
      this.get(from, undefined, async (body) => {
        const file = createWriteStream(path);
        await pipeline(body, file);
        return file.bytesWritten;
      }),
    );
  }

  read(location: string): Promise<Buffer> {
    return this.get(location, undefined, buffer);
  }

  async readRange(location: string, offset: number, length: number): Promise<Buffer> {
    const range = `bytes=${offset}-${offset + length - 1}`;
    const bytes = offset >= 0 && length > 0 ? await this.get(location, range, buffer) : Buffer.of();
    if (bytes.length === length) return bytes;
    throw new FirnError(
      'CORRUPT_FILE',
      `${location} lacks the ${length} bytes wanted at ${offset}`,
    );
  }

  async stat(location: string): Promise<FileInfo | undefined> {
    if (location.endsWith('/') || this.addressOf(location).Key === '') return undefined;
    try {
      const head = await this.head(location);
      const modifiedMs = head.LastModified?.getTime() ?? 0;
      return {
        location: await this.identify(location),
        sizeBytes: head.ContentLength ?? 0,
        modifiedMs,
      };
    } catch (error) {
      if (hasCode(error, 'FILE_NOT_FOUND')) return undefined;
      throw error;
    }
  }

  async create(location: string, bytes: Uint8Array): Promise<void> {
    try {
      await this.access(location, (at) =>
        this.client.send(new s3.PutObjectCommand({ ...at, Body: bytes, IfNoneMatch: '*' })),
      );
    } catch (error) {
      // A retry can collide with its own first attempt, whose reply was lost.
      const retried = hasCode(error, 'FILE_EXISTS') && (detailsOf(error.cause).attempts ?? 1) > 1;
      if (!retried || !(await this.read(location)).equals(bytes)) throw error;
    }
  }

  async makeFolder(location: string): Promise<void> {
    await this.identify(location);
  }

  async moveIn(localPath: string, location: string): Promise<void> {
    await this.access(location, (at) => {
      const params = { ...at, Body: createReadStream(localPath, { highWaterMark: 1024 * 1024 }) };
      return new Upload({ client: this.client, params, partSize: PART_BYTES }).done();
    });
    await unlink(localPath);
  }

  async localize(locations: readonly string[], { mayChange = false } = {}): Promise<LocalFiles> {
    const sources = await mapParallel(locations, PARALLEL_CALLS, async (each) => ({
      location: await this.identify(each),
      version: mayChange ? ((await this.head(each)).ETag ?? randomUUID()) : undefined,
    }));
    return this.cache.localize(sources);
  }

  async *list(folder: string, wanted?: (location: string) => boolean): AsyncIterable<FileInfo> {
    const { Bucket, Key } = this.addressOf(folder);
    const query = { Bucket, Prefix: Key && joinLocation(Key, ''), EncodingType: 'url' } as const;
    let token: string | undefined;
    do {
      const command = new s3.ListObjectsV2Command({ ...query, ContinuationToken: token });
      const page = await this.access(folder, () => this.client.send(command));
      for (const { Key: listed = '', Size = 0, LastModified } of page.Contents ?? []) {
        const encoded = page.EncodingType === 'url';
        const key = encoded ? decodeURIComponent(listed.replaceAll('+', ' ')) : listed;
        const modifiedMs = LastModified?.getTime() ?? 0;
        const location = `s3://${Bucket}/${key}`;
        if (key.endsWith('/') || wanted?.(location) === false) continue;
        yield { location, sizeBytes: Size, modifiedMs };
      }
      token = page.IsTruncated === false ? undefined : page.NextContinuationToken;
      if (page.IsTruncated && !token) {
        throw new FirnError('STORAGE_FAILED', `The listing of ${folder} broke off part-way`);
      }
    } while (token);
  }

  async move(moves: readonly Move[]): Promise<DeleteFailure[]> {
    const failures: DeleteFailure[] = [];
    const copied = await mapParallel(moves, PARALLEL_CALLS, async ({ from, to }) => {
      const [source, target] = [this.addressOf(from), this.addressOf(to)];
      try {
        if (await this.stat(to)) throw new Error(`${to} exists`);
        const copy = new s3.CopyObjectCommand({ ...target, CopySource: copySourceOf(source) });
        await this.client.send(copy).catch(async (error: unknown) => {
          const sizeBytes = (await this.stat(from))?.sizeBytes ?? 0;
          if (sizeBytes <= MAX_COPY_BYTES) throw error;
          await copyInParts(this.client, { ...source, sizeBytes }, target);
        });
        return [from];
      } catch (error) {
        failures.push({ location: from, problem: problemOf(error) });
        return [];
      }
    });
    return [...failures, ...(await this.delete(copied.flat()))];
  }

  async delete(locations: readonly string[]): Promise<DeleteFailure[]> {
    const buckets = groupBy(locations, (location) => this.addressOf(location).Bucket);
    const batches = [...buckets.values()].flatMap((all) => packBy(all, KEYS_PER_DELETE, () => 1));
    const failures = await mapParallel(batches, 2, async (batch) => {
      // Some stores have no bulk delete, and some keys cannot be written in XML.
      return this.deleteBatch(batch).catch(() => this.deleteEach(batch));
    });
    return failures.flat();
  }

  identify(location: string): Promise<string> {
    return this.access(location, ({ Bucket, Key }) =>
      Promise.resolve(`s3://${Bucket}/${Key}`.replace(/\/+$/, '')),
    );
  }

  private head(location: string): Promise<s3.HeadObjectCommandOutput> {
    return this.access(location, (at) => this.client.send(new s3.HeadObjectCommand(at)));
  }

  private async deleteBatch(batch: readonly string[]): Promise<DeleteFailure[]> {
    const byKey = new Map(batch.map((location) => [this.addressOf(location).Key, location]));
    const { Bucket } = this.addressOf(batch[0] ?? '');
    const Delete = { Objects: [...byKey.keys()].map((Key) => ({ Key })) };
    const reply = await this.client.send(new s3.DeleteObjectsCommand({ Bucket, Delete }));
    for (const { Key = '' } of reply.Deleted ?? []) byKey.delete(Key);
    // What the reply does not confirm is not known to be gone.
    return [...byKey].flatMap(([key, location]) => {
      const error = reply.Errors?.find(({ Key }) => Key === key);
      const problem = error ? `${error.Code}: ${error.Message}` : 'the store did not confirm it';
      return error?.Code === 'NoSuchKey' ? [] : { location, problem };
    });
  }

  private async deleteEach(batch: readonly string[]): Promise<DeleteFailure[]> {
    const failures = await mapParallel(batch, PARALLEL_CALLS, async (location) => {
      try {
        await this.access(location, (at) => this.client.send(new s3.DeleteObjectCommand(at)));
        return [];
      } catch (error) {
        return hasCode(error, 'FILE_NOT_FOUND') ? [] : [{ location, problem: problemOf(error) }];
      }
    });
    return failures.flat();
  }

  /** The SDK retries a request, but not a body that breaks off. */
  private get<T>(
    location: string,
    Range: string | undefined,
    take: (body: Readable) => Promise<T>,
  ) {
    return this.access(location, async (at) => {
      for (let attempt = 1; ; attempt++) {
        const { Body } = await this.client.send(new s3.GetObjectCommand({ ...at, Range }));
        try {
          return await take(Body as Readable);
        } catch (error) {
          if (attempt === BODY_ATTEMPTS) throw error;
        }
      }
    });
  }

  private addressOf(location: string): Address {
    const identity = s3IdentityOf(location);
    if (identity === undefined || !this.roots.some((root) => isInside(identity, root))) {
      throw new FirnError('LOCATION_NOT_ALLOWED', `${location} is outside the allowed locations`);
    }
    const [Bucket = '', ...segments] = identity.slice('s3://'.length).split('/');
    return { Bucket, Key: segments.join('/') };
  }

  private async access<T>(location: string, use: (address: Address) => Promise<T>): Promise<T> {
    try {
      return await use(this.addressOf(location));
    } catch (cause) {
      throw storageError(location, cause);
    }
  }
}
