import { createHmac, randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { NoticeRow, RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { problemOf } from '../../config/errors.js';
import { send } from '../../config/http.js';
import type { Settings, WEBHOOK_EVENTS } from '../../config/settings.js';
import { runToJson } from './run-records.js';

/** An event commits with its cause, and is then sent to each webhook at least once. */

type Event = (typeof WEBHOOK_EVENTS)[number];

const TIMEOUT_MS = 10_000;
/** With pauses that double from a second, about a day. */
const MAX_ATTEMPTS = 17;
const pauseMs = (attempts: number) => 500 * 2 ** attempts;
export const LONGEST_PAUSE_MS = pauseMs(MAX_ATTEMPTS - 1);

export async function queueNotice(trx: Db, event: Event, row: RunRow): Promise<void> {
  const { id, kind, target, state, trigger, startedAt, endedAt, error } = runToJson(row);
  const what = event === 'run.failed' ? state.replace('-', ' ') : 'is suspended';
  const notice = {
    id: randomUUID(),
    event,
    text: `Firn: ${kind} ${target} ${what}: ${error?.message}`,
    run: { id, kind, target, state, trigger, startedAt, endedAt, error },
  };
  await trx
    .insertInto('notices')
    .values({
      id: notice.id,
      event,
      body: JSON.stringify(notice),
      delivered: '[]',
      attempts: 0,
      due_at_ms: 0,
    })
    .execute();
}

/** For a run that will not be tried again. */
export async function noticeOfEnd(trx: Db, run: RunRow): Promise<void> {
  const isIncidental = /^(preview|connection-test|compaction-part)$/.test(run.kind);
  if (!isIncidental && (run.state === 'failed' || run.state === 'timed-out'))
    await queueNotice(trx, 'run.failed', run);
}

async function post(
  { url, secretVariable }: Settings['webhooks'][number],
  body: string,
): Promise<void> {
  const headers: Record<string, string> = { 'content-type': 'application/json' };
  if (secretVariable) {
    const secret = process.env[secretVariable];
    if (!secret) throw new Error(`the variable ${secretVariable} is not set`);
    headers['x-firn-signature'] =
      `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`;
  }
  const { statusCode = 500 } = (
    await send(url, { method: 'POST', headers, body, signal: AbortSignal.timeout(TIMEOUT_MS) })
  ).resume();
  if (statusCode >= 300) throw new Error(`status ${statusCode}`);
}

async function deliver(
  { db, settings, log }: { db: Db; settings: Settings; log: Logger },
  notice: NoticeRow,
) {
  const own = db.updateTable('notices').where('id', '=', notice.id);
  const attempts = notice.attempts + 1;
  // Of several daemons, one gets this attempt.
  const taken = await own
    .where('attempts', '=', notice.attempts)
    .set({ attempts, due_at_ms: Date.now() + 2 * TIMEOUT_MS })
    .executeTakeFirst();
  if (taken.numUpdatedRows === 0n) return;
  const delivered = JSON.parse(notice.delivered) as number[];
  const owed = [...settings.webhooks.entries()].filter(
    ([index, { events }]) => events.includes(notice.event as Event) && !delivered.includes(index),
  );
  let isDone = true;
  await Promise.all(
    owed.map(([index, webhook]) =>
      post(webhook, notice.body).then(
        () => delivered.push(index),
        (error: unknown) => {
          isDone = false;
          // A webhook's url is often its secret.
          log.warn({ webhook: index + 1, attempts, problem: problemOf(error) }, 'a webhook failed');
        },
      ),
    ),
  );
  if (isDone || attempts >= MAX_ATTEMPTS)
    await db.deleteFrom('notices').where('id', '=', notice.id).execute();
  else
    await own
      .set({ delivered: JSON.stringify(delivered), due_at_ms: Date.now() + pauseMs(attempts) })
      .execute();
}

export async function deliverNotices(
  parts: Parameters<typeof deliver>[0],
  nowMs: number,
): Promise<void> {
  const due = await parts.db
    .selectFrom('notices')
    .selectAll()
    .where('due_at_ms', '<=', nowMs)
    .limit(20)
    .execute();
  await Promise.all(due.map((notice) => deliver(parts, notice)));
}
