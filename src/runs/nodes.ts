import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { NodeRow, RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';

export const listNodes = (db: Db) =>
  db.selectFrom('nodes').selectAll().orderBy('started_at_ms').execute();

/** This process among those that share the state, and its watch on the others. */
export class Membership {
  readonly id = `${hostname()}-${randomBytes(4).toString('hex')}`;
  private readonly startedAtMs = Date.now();
  /** By this process's own steady clock. */
  private readonly lastHeard = new Map<string, { beats: number; atMs: number }>();
  private lookedAtMs = 0;
  private beats = 0;

  constructor(
    private readonly db: Db,
    private readonly own: Pick<NodeRow, 'role' | 'slots'>,
    private readonly timeoutMs: number,
  ) {}

  async beat(): Promise<void> {
    const row = {
      ...this.own,
      id: this.id,
      host: hostname(),
      pid: process.pid,
      beats: ++this.beats,
      started_at_ms: this.startedAtMs,
    };
    await this.db
      .insertInto('nodes')
      .values(row)
      .onConflict((conflict) => conflict.column('id').doUpdateSet({ beats: row.beats }))
      .execute();
  }

  /** Removes the nodes that have fallen silent, and returns those of `working` that are left without one. */
  async abandoned(working: readonly RunRow[]): Promise<RunRow[]> {
    const nodes = await listNodes(this.db);
    const nowMs = performance.now();
    // While this process could not look, the database may have been away for the others too.
    if (nowMs - this.lookedAtMs > this.timeoutMs * 0.75) this.lastHeard.clear();
    this.lookedAtMs = nowMs;
    const alive = new Set<string | null>([this.id]);
    for (const { id, beats } of nodes) {
      const heard = this.lastHeard.get(id);
      if (heard?.beats !== beats) this.lastHeard.set(id, { beats, atMs: nowMs });
      if (heard?.beats !== beats || nowMs - heard.atMs < this.timeoutMs) alive.add(id);
      else
        await this.db
          .deleteFrom('nodes')
          .where((row) => row.and({ id, beats }))
          .execute();
    }
    for (const id of this.lastHeard.keys()) if (!alive.has(id)) this.lastHeard.delete(id);
    return working.filter((run) => run.kind !== 'workflow' && !alive.has(run.node_id));
  }

  async leave(): Promise<void> {
    await this.db.deleteFrom('nodes').where('id', '=', this.id).execute();
  }
}
