import { LRUCache } from 'lru-cache';
import type { Db } from './store.js';

/**
 * Answers that hold until the next statement that is not a query. That is only so for a database
 * with one connection, and for rows that no other process changes.
 */
export class Remembered {
  private static readonly byDb = new WeakMap<Db, Remembered>();
  private readonly answers = new LRUCache<string, { changes: number; value: unknown }>({
    max: 1000,
  });
  private changes = 0;

  static for(db: Db): Remembered | undefined {
    return this.byDb.get(db);
  }

  serve(db: Db): void {
    Remembered.byDb.set(db, this);
  }

  /** Also for the start and the end of a transaction. */
  noteChange(): void {
    this.changes++;
  }

  async get<T>(key: string, read: () => Promise<T>): Promise<T> {
    // As it was before the read: a change meanwhile outdates the answer.
    const { changes } = this;
    const known = this.answers.get(key);
    if (known?.changes === changes) return known.value as T;
    const value = await read();
    this.answers.set(key, { changes, value });
    return value;
  }
}
