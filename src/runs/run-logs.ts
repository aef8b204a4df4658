import { closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Db } from '../../catalog/store/store.js';

const MAX_LOG_BYTES = 64 * 1024 * 1024;
const PAGE_BYTES = 1024 * 1024;
const FLUSH_MS = 250;

/** Writing never fails a run: past the limit, or on a full disk, output is dropped. */
export interface LogWriter {
  write(bytes: Uint8Array): void;
  close(): Promise<void> | void;
}

export interface RunLogs {
  open(runId: string): LogWriter;
  /** From a byte offset. Less than 1 MB means that there is no more yet. */
  read(runId: string, offset: number): Promise<Buffer>;
  remove(runId: string): Promise<void>;
}

export class FileLogs implements RunLogs {
  private readonly folder: string;

  constructor(dataDir: string) {
    this.folder = join(dataDir, 'logs');
    mkdirSync(this.folder, { recursive: true });
  }

  open(runId: string): LogWriter {
    const descriptor = openSync(this.pathOf(runId), 'a');
    let room = MAX_LOG_BYTES;
    return {
      write(bytes) {
        try {
          if (room > 0) room -= writeSync(descriptor, bytes);
        } catch {
          room = 0;
        }
      },
      close() {
        room = 0;
        closeSync(descriptor);
      },
    };
  }

  async read(runId: string, offset: number): Promise<Buffer> {
    const file = await open(this.pathOf(runId)).catch(() => undefined);
    if (!file) return Buffer.of();
    const page = Buffer.allocUnsafe(PAGE_BYTES);
    const { bytesRead } = await file.read(page, 0, page.length, offset).finally(() => file.close());
    return page.subarray(0, bytesRead);
  }

  remove(runId: string): Promise<void> {
    return rm(this.pathOf(runId), { force: true });
  }

  private pathOf(runId: string): string {
    return join(this.folder, `${runId}.log`);
  }
}

/** In the state database, where every daemon can read them. */
export class SharedLogs implements RunLogs {
  constructor(private readonly db: Db) {}

  open(runId: string): LogWriter {
    const waiting: Uint8Array[] = [];
    let taken = 0;
    let stored = 0;
    let writing = Promise.resolve();
    const store = async () => {
      while (waiting.length > 0) {
        const chunks = waiting.slice(0, 16);
        await this.append(runId, stored, Buffer.concat(chunks));
        for (const chunk of waiting.splice(0, chunks.length)) stored += chunk.length;
      }
    };
    const flush = () => (writing = writing.then(store).catch(() => undefined));
    const timer = setInterval(() => void flush(), FLUSH_MS);
    return {
      write(bytes) {
        if (taken < MAX_LOG_BYTES) waiting.push(bytes);
        taken += bytes.length;
      },
      close() {
        clearInterval(timer);
        return flush();
      },
    };
  }

  async append(runId: string, offset: number, bytes: Buffer): Promise<void> {
    const row = {
      run_id: runId,
      end_offset: offset + bytes.length,
      bytes: bytes.toString('base64'),
    };
    await this.db
      .insertInto('run_logs')
      .values(row)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }

  async read(runId: string, offset: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    const all = this.db
      .selectFrom('run_logs')
      .selectAll()
      .where('run_id', '=', runId)
      .orderBy('end_offset')
      .limit(32);
    for (let [at, more] = [offset, true]; more && at < offset + PAGE_BYTES;) {
      const rows = await all.where('end_offset', '>', at).execute();
      for (const { end_offset: end, bytes } of rows) {
        parts.push(Buffer.from(bytes, 'base64').subarray(at - end));
        at = end;
      }
      more = rows.length > 0;
    }
    return Buffer.concat(parts).subarray(0, PAGE_BYTES);
  }

  async remove(runId: string): Promise<void> {
    await this.db.deleteFrom('run_logs').where('run_id', '=', runId).execute();
  }
}
