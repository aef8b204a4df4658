import { sumOf } from '../../../config/collections.js';
import type { Connection } from './connection.js';

/** Servers and poolers allow few connections, and a job may read hundreds of tables. */
const MAX_SESSIONS = 4;

/** The reads of a job that keep their snapshots, since only some of their rows have been fetched. */
export class HeldReads {
  private readonly sessions = new Map<Connection, number>();

  /** False if the job holds too many already. */
  hold(connection: Connection, sessions: number): boolean {
    if (sumOf([...this.sessions.values()], (count) => count) >= MAX_SESSIONS) return false;
    this.sessions.set(connection, sessions);
    return true;
  }

  has(connection: Connection): boolean {
    return this.sessions.has(connection);
  }

  async release(connection: Connection): Promise<void> {
    this.sessions.delete(connection);
    await connection.close();
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.sessions.keys()].map((connection) => this.release(connection)));
  }
}
