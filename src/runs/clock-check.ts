import { CLOCK_SKEW_MS, isInFuture } from '../../catalog/format/future-times.js';
import type { Db } from '../../catalog/store/store.js';
import { listDefinitions, saveState } from '../definitions/store.js';
import { MAX_HOLD_MS } from './holds.js';
import { LONGEST_PAUSE_MS } from './notices.js';
import { activeRuns, taskOf } from './run-records.js';

/** A clock that was ahead has left times in the state that would stall whatever counts from them. */

/** A clock that shows an earlier time is the wrong one itself, as after a start without a battery. */
const EARLIEST_MS = Date.UTC(2026, 0);
const LOOK_EVERY_MS = 600_000;

/** Each holds the time of something that has happened. */
const PAST_TIMES = [
  ['policies', 'set_at_ms'],
  ['runs', 'created_at_ms'],
  ['runs', 'started_at_ms'],
  ['runs', 'ended_at_ms'],
  ['bookmark_commits', 'committed_at_ms'],
] as const;

/** A retry keeps the length of its pause. */
async function correctRetries(trx: Db, nowMs: number): Promise<void> {
  for (const run of await activeRuns(trx, { kind: 'job' })) {
    const task = taskOf(run);
    if (task.kind !== 'job' || !task.notBeforeMs || !isInFuture(run.created_at_ms, nowMs)) continue;
    const notBeforeMs = task.notBeforeMs - run.created_at_ms + nowMs;
    const change = { task: JSON.stringify({ ...task, notBeforeMs }) };
    await trx.updateTable('runs').set(change).where('id', '=', run.id).execute();
  }
}

async function correctSlots(trx: Db, nowMs: number): Promise<void> {
  for (const kind of ['trigger', 'crawler'] as const)
    for (const each of await listDefinitions(trx, kind))
      if (isInFuture(each.state.slotMs ?? 0, nowMs))
        await saveState(trx, each, { ...each.state, slotMs: nowMs });
}

/** Brings them back to now, which is the latest that they can have been. */
export async function correctFutureTimes(db: Db, nowMs: number): Promise<void> {
  if (nowMs < EARLIEST_MS) return;
  const limitMs = nowMs + CLOCK_SKEW_MS;
  await db.transaction().execute(async (trx) => {
    await correctRetries(trx, nowMs);
    await correctSlots(trx, nowMs);
    for (const [table, column] of PAST_TIMES)
      await trx
        .updateTable(table)
        .set({ [column]: nowMs })
        .where(column, '>', limitMs)
        .execute();
    // What a run settled, it judged by the wrong clock.
    await trx
      .updateTable('schedules')
      .set({ fired_at_ms: nowMs, settled_location: null, revisit_at_ms: null })
      .where('fired_at_ms', '>', limitMs)
      .execute();
    await trx
      .updateTable('notices')
      .set({ due_at_ms: nowMs })
      .where('due_at_ms', '>', limitMs + LONGEST_PAUSE_MS)
      .execute();
    await trx
      .deleteFrom('holds')
      .where('until_ms', '>', limitMs + MAX_HOLD_MS)
      .execute();
  });
}

/** For every tick. It acts at first, when the clock steps back, and now and then for other nodes' clocks. */
export function clockCheck(db: Db) {
  let last = { tickMs: Infinity, lookMs: 0 };
  return async (nowMs: number): Promise<void> => {
    const looks = nowMs < last.tickMs || nowMs - last.lookMs >= LOOK_EVERY_MS;
    if (looks) await correctFutureTimes(db, nowMs);
    last = { tickMs: nowMs, lookMs: looks ? nowMs : last.lookMs };
  };
}
