import { isDeepStrictEqual } from 'node:util';
import { ancestorsOf, headOf } from '../../catalog/format/table-metadata.js';
import { parseTableName } from '../../catalog/format/table-name.js';
import { findEntry } from '../../catalog/service/entries.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { dueSlotMs } from '../../config/cron.js';
import { subjectOf, type TriggerSpec } from '../../jobs/workflows/specs.js';
import {
  type Definition,
  findDefinition,
  type FiringState,
  listDefinitions,
  saveState,
} from '../definitions/store.js';
import { runOfAction } from './actions.js';
import { activeRuns, insertRun, isDryRun, targetOf, taskOf } from './run-records.js';
import type { Task } from './task.js';

/** A firing's runs, and the record that it has fired, always commit together. */

type Trigger = Definition<'trigger'>;
type Cause = Partial<
  Pick<TriggerSpec, 'schedule' | 'whenAll' | 'whenAny' | 'event' | 'commit' | 'paused'>
>;
type Files = Pick<CatalogService, 'files'>;

const KEPT_EVENT_IDS = 1000;

/** What a task does, but for the arguments that each firing gives anew. */
function workOf(task: Task, firingArgs: Record<string, string>) {
  const args = Object.entries('args' in task ? task.args : {});
  return {
    kind: task.kind,
    target: targetOf(task),
    args: Object.fromEntries(args.filter(([name]) => !Object.hasOwn(firingArgs, name))),
    options: 'options' in task ? task.options : {},
  };
}

/** With `coalesce`, an action whose run from an earlier firing is still queued gets no second. */
export async function fire(
  trx: Db,
  { name, spec }: Trigger,
  args: Record<string, string>,
  runTimeout: number,
  { coalesce = false } = {},
) {
  const waiting = coalesce
    ? (await activeRuns(trx, { trigger_name: name })).filter(({ state }) => state === 'queued')
    : [];
  const runs: RunRow[] = [];
  for (const action of spec.actions) {
    const run = await runOfAction(
      trx,
      action,
      { ...spec.args, ...action.args, ...args },
      runTimeout,
    );
    const work = workOf(run.task, args);
    const own = waiting.findIndex((each) => isDeepStrictEqual(workOf(taskOf(each), args), work));
    // A queued run stands for one action only.
    if (own >= 0) waiting.splice(own, 1);
    else runs.push(await insertRun(trx, { ...run, triggerName: name }));
  }
  return runs;
}

/** How a watched table stands, if it has moved, and whether its rows have changed. Maintenance changes none. */
async function lookAt(db: Db, { files }: Files, table: string, seen: FiringState) {
  const entry = await findEntry(db, parseTableName(table));
  if (entry?.kind !== 'table' || entry.metadata_location === seen.metadataLocation)
    return undefined;
  const { metadata } = await files.read(entry.metadata_location);
  const head = headOf(metadata)?.snapshotId;
  const line = [...ancestorsOf(metadata, head)];
  const known = line.findIndex(({ snapshotId, parentSnapshotId }) =>
    [snapshotId, parentSnapshotId].map(String).includes(seen.snapshotId ?? ''),
  );
  const since = line
    .slice(0, known + 1)
    .filter(({ snapshotId }) => String(snapshotId) !== seen.snapshotId);
  const hasChanged =
    known < 0 ? head !== undefined : since.some(({ summary }) => summary?.operation !== 'replace');
  return {
    state: { metadataLocation: entry.metadata_location, snapshotId: head?.toString() },
    hasChanged,
  };
}

const causeText = ({ schedule, whenAll, whenAny, event, commit, paused }: Cause) =>
  JSON.stringify([schedule, whenAll, whenAny, event, commit, paused]);

/** What went before a new cause, or before the end of a pause, fires nothing. */
export async function stateAfterChange(
  trx: Db,
  catalog: Files,
  before: Definition | undefined,
  spec: object,
): Promise<FiringState> {
  const cause: Cause = spec;
  if (before && causeText(before.spec as Cause) === causeText(cause)) return before.state;
  if (cause.schedule) return { slotMs: Date.now() };
  return cause.commit
    ? ((await lookAt(trx, catalog, cause.commit, {}))?.state ?? {})
    : { eventIds: before?.state.eventIds };
}

async function fireIfDue(
  trx: Db,
  catalog: Files,
  due: Definition<'trigger' | 'crawler'>,
  nowMs: number,
  runTimeout: number,
) {
  const { schedule, commit, paused }: Cause = due.spec;
  const slotMs =
    schedule && !paused ? dueSlotMs(schedule, due.state.slotMs ?? nowMs, nowMs) : undefined;
  const seen = commit && !paused ? await lookAt(trx, catalog, commit, due.state) : undefined;
  if (slotMs === undefined && !seen) return;
  await saveState(trx, due, seen?.state ?? { slotMs });
  if (seen && !seen.hasChanged) return;
  if (due.kind === 'trigger') {
    const args: Record<string, string> = seen
      ? { table: commit ?? '', snapshotId: seen.state.snapshotId ?? '' }
      : { scheduledTime: new Date(slotMs ?? nowMs).toISOString() };
    await fire(trx, due as Trigger, args, runTimeout, { coalesce: true });
  } else if (
    !(await activeRuns(trx, { kind: 'crawler', target: due.name })).some(
      (run) => run.state === 'queued' && !isDryRun(taskOf(run)),
    )
  )
    await insertRun(trx, {
      ...(await runOfAction(trx, { crawler: due.name }, {}, runTimeout)),
      urgency: 100,
    });
}

/** Any number of slots missed in downtime make one firing. One that fails holds no other up. */
export async function fireDueTriggers(
  catalog: Files & { db: Db },
  nowMs: number,
  runTimeout: number,
): Promise<void> {
  const { db } = catalog;
  const failures: unknown[] = [];
  for (const { kind, name, spec } of [
    ...(await listDefinitions(db, 'trigger')),
    ...(await listDefinitions(db, 'crawler')),
  ]) {
    if (!spec.schedule && !('commit' in spec)) continue;
    await db
      .transaction()
      .execute(async (trx) => {
        const current = await findDefinition(trx, kind, name);
        if (current) await fireIfDue(trx, catalog, current, nowMs, runTimeout);
      })
      .catch((error: unknown) => failures.push(error));
  }
  if (failures.length > 0) throw failures[0];
}

/** In the transaction that ends a run for good. */
export async function fireConditions(trx: Db, run: RunRow, runTimeout: number): Promise<void> {
  for (const trigger of await listDefinitions(trx, 'trigger')) {
    const { whenAll, whenAny, paused } = trigger.spec;
    const conditions = (paused ? [] : (whenAll ?? whenAny ?? [])).map((condition, index) => {
      const subject = subjectOf(condition);
      const isAbout = subject?.kind === run.kind && subject.name === run.target;
      return {
        index,
        isAbout,
        holds: isAbout ? condition.state === run.state : trigger.state.met?.includes(index),
      };
    });
    if (!conditions.some(({ isAbout }) => isAbout)) continue;
    const met = conditions.filter(({ holds }) => holds).map(({ index }) => index);
    const fires = met.length >= (whenAll?.length ?? 1);
    await saveState(trx, trigger, { met: fires ? [] : met });
    if (fires) await fire(trx, trigger, {}, runTimeout);
  }
}

/** An event that comes again under the same id fires nothing. */
export async function fireEvent(
  trx: Db,
  listeners: readonly Trigger[],
  { id, args }: { id?: string; args: Record<string, string> },
  runTimeout: number,
) {
  const runs: RunRow[] = [];
  for (const trigger of listeners) {
    const { eventIds = [] } = trigger.state;
    if (trigger.spec.paused || (id !== undefined && eventIds.includes(id))) continue;
    if (id !== undefined)
      await saveState(trx, trigger, { eventIds: [...eventIds, id].slice(-KEPT_EVENT_IDS) });
    runs.push(...(await fire(trx, trigger, args, runTimeout)));
  }
  return runs;
}
