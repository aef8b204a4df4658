import { randomUUID } from 'node:crypto';
import { createWriteStream, mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { LocalStorage } from '../../catalog/storage/local-storage.js';
import { joinLocation } from '../../catalog/storage/location.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { FirnError, problemOf } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { formatSize, parseDuration } from '../../config/units.js';

const KEEP_UPLOADS_MS = parseDuration('7d');

/** All of it may go when no daemon runs. */
export const tempDirOf = ({ dataDir }: Settings) => join(dataDir, 'tmp');

export const scratchDirOf = (settings: Settings, runId: string) =>
  join(tempDirOf(settings), `run-${runId}`);

/** Files on their way into a load. Where any worker may get that load, they wait in the warehouse. */
export class Uploads {
  private readonly folder: string;
  private readonly storage: Storage;

  constructor(
    private readonly settings: Settings,
    warehouse: Storage,
  ) {
    const { stateUrl, dataDir } = settings;
    this.folder = stateUrl
      ? joinLocation(settings.warehouse, '.uploads')
      : join(dataDir, 'uploads');
    this.storage = stateUrl ? warehouse : new LocalStorage([this.folder]);
  }

  /** Returns its id. `declaredBytes` lets one that is too large be refused before it is read. */
  async store(content: AsyncIterable<Buffer>, declaredBytes = 0): Promise<string> {
    const id = randomUUID();
    const { maxUploadSize } = this.settings;
    const part = join(tempDirOf(this.settings), `upload-${id}`);
    const tooLarge = () =>
      new FirnError(
        'LIMIT_EXCEEDED',
        `The upload is larger than maxUploadSize, ${formatSize(maxUploadSize)}`,
      );
    if (declaredBytes > maxUploadSize) throw tooLarge();
    async function* limited() {
      let size = 0;
      for await (const chunk of content) {
        if ((size += chunk.length) > maxUploadSize) throw tooLarge();
        yield chunk;
      }
    }
    try {
      mkdirSync(tempDirOf(this.settings), { recursive: true });
      await pipeline(limited(), createWriteStream(part));
      await this.storage.moveIn(part, joinLocation(this.folder, id));
      return id;
    } catch (cause) {
      if (cause instanceof FirnError) throw cause;
      throw new FirnError('STORAGE_FAILED', `Cannot store the upload: ${problemOf(cause)}`, {
        cause,
      });
    } finally {
      await rm(part, { force: true });
    }
  }

  /** Its path or location, unless it is gone. */
  async find(id: string): Promise<string | undefined> {
    const place = joinLocation(this.folder, id);
    return (await this.storage.stat(place)) && place;
  }

  async remove(places: readonly string[]): Promise<void> {
    await this.storage.delete(places);
  }

  /** Those that no load came for. */
  async removeOld(nowMs: number): Promise<void> {
    for await (const { location, modifiedMs } of this.storage.list(this.folder))
      if (modifiedMs > 0 && modifiedMs < nowMs - KEEP_UPLOADS_MS) await this.remove([location]);
  }
}
