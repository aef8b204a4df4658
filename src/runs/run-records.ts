import { randomBytes } from 'node:crypto';
import { tableNameText } from '../../catalog/format/table-name.js';
import { sql } from 'kysely';
import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { type ErrorJson, FirnError } from '../../config/errors.js';
import type { Report } from '../../config/report.js';
import type { RunDetails } from '../../jobs/frame/run-log.js';
import type { Flow } from '../../jobs/workflows/flow.js';
import { OPTIMIZER_KINDS, type OptimizerKind } from '../../optimizers/option-list.js';
import type { Task } from './task.js';

/** queued → running → (stopping →) one of the last four. A queued run can be stopped at once. */
export const RUN_STATES = [
  'queued',
  'running',
  'stopping',
  'succeeded',
  'failed',
  'stopped',
  'timed-out',
] as const;

export type RunState = (typeof RUN_STATES)[number];

export const ACTIVE_STATES: readonly string[] = RUN_STATES.slice(0, 3);

/** The priority of a run that the scheduler has not ranked. */
export const BY_HAND = 1000;

export interface NewRun {
  readonly task: Task;
  readonly tableId?: string;
  /** Set by the scheduler, from 0 to 100. Runs started by hand go before all of those. */
  readonly urgency?: number;
  readonly timeoutMs: number;
  readonly parentId?: string;
  readonly triggerName?: string;
  readonly flow?: Flow;
  readonly startedBy?: string;
}

export const taskOf = (run: RunRow) => JSON.parse(run.task) as Task;

export const isOptimizerTask = (task: Task): task is Extract<Task, { kind: OptimizerKind }> =>
  OPTIMIZER_KINDS.some((kind) => kind === task.kind);

export const isDryRun = (task: Task) => 'dryRun' in task && task.dryRun === true;

export const flowOf = (run: RunRow) => (JSON.parse(run.flow ?? 'null') as Flow | null) ?? undefined;

export const errorOf = (run: RunRow) =>
  (JSON.parse(run.error ?? 'null') as ErrorJson | null) ?? undefined;

export const targetOf = (task: Task) =>
  'name' in task ? task.name : (task.catalog ? `${task.catalog}:` : '') + tableNameText(task.table);

const STATES_BY_CODE: Partial<Record<ErrorJson['code'], RunState>> = {
  CANCELLED: 'stopped',
  TIMED_OUT: 'timed-out',
};

export const endStateOf = (error?: ErrorJson): RunState =>
  error ? (STATES_BY_CODE[error.code] ?? 'failed') : 'succeeded';

export async function insertRun(
  db: Db,
  { task, tableId, urgency, timeoutMs, parentId, triggerName, flow, startedBy }: NewRun,
): Promise<RunRow> {
  const run: RunRow = {
    id: randomBytes(6).toString('hex'),
    kind: task.kind,
    target: targetOf(task),
    table_id: tableId ?? null,
    task: JSON.stringify(task),
    trigger: parentId
      ? 'workflow'
      : triggerName
        ? 'trigger'
        : urgency === undefined
          ? 'manual'
          : 'schedule',
    state: 'queued',
    priority: task.kind === 'compaction-part' ? 2 * BY_HAND : Math.round(urgency ?? BY_HAND),
    timeout_ms: timeoutMs,
    created_at_ms: Date.now(),
    started_at_ms: null,
    ended_at_ms: null,
    commits: 0,
    work_done: 0,
    report: null,
    error: null,
    details: null,
    staged: null,
    retried_by: null,
    parent_id: parentId ?? null,
    trigger_name: triggerName ?? null,
    flow: flow ? JSON.stringify(flow) : null,
    node_id: null,
    token_hash: null,
    progress: null,
    started_by: startedBy ?? null,
  };
  await db.insertInto('runs').values(run).execute();
  return run;
}

export async function requireRun(db: Db, id: string): Promise<RunRow> {
  const run = await db.selectFrom('runs').selectAll().where('id', '=', id).executeTakeFirst();
  if (run) return run;
  throw new FirnError('RUN_NOT_FOUND', `There is no run ${id}`);
}

const inTurn = (db: Db, states: readonly string[]) =>
  db
    .selectFrom('runs')
    .selectAll()
    .where('state', 'in', states)
    .orderBy('priority', 'desc')
    .orderBy('created_at_ms');

/** All of them, or those with some values. */
export function activeRuns(
  db: Db,
  of: Partial<Pick<RunRow, 'kind' | 'target' | 'trigger_name'>> = {},
): Promise<RunRow[]> {
  return inTurn(db, ACTIVE_STATES)
    .where((row) => row.and(of))
    .execute();
}

export const workingRuns = (db: Db) => inTurn(db, ['running', 'stopping']).execute();

const QUEUE_PAGE = 100;

/** In the order in which they are to start. One that others pass meanwhile is found the next time. */
export async function* queuedRuns(db: Db): AsyncGenerator<RunRow> {
  for (let offset = 0; ; offset += QUEUE_PAGE) {
    const page = await inTurn(db, ['queued']).limit(QUEUE_PAGE).offset(offset).execute();
    yield* page;
    if (page.length < QUEUE_PAGE) return;
  }
}

/** Changes a run that is in one of the states `from`, and says whether it was. */
export async function moveRun(
  db: Db,
  id: string,
  from: readonly string[],
  change: Partial<RunRow> & { state: RunState },
) {
  const result = await db
    .updateTable('runs')
    .set(change)
    .where('id', '=', id)
    .where('state', 'in', from)
    .executeTakeFirst();
  return result.numUpdatedRows === 1n;
}

export interface RunFilter {
  readonly kind?: string;
  readonly state?: string;
  readonly target?: string;
  /** Finds a table's runs from before a rename too. */
  readonly tableId?: string;
  readonly sinceMs?: number;
  readonly beforeMs?: number;
  /** The id of the last run of the page before. */
  readonly after?: string;
  readonly limit: number;
}

/** Newest first. */
export function listRuns(
  db: Db,
  { kind, state, target, tableId, sinceMs, beforeMs, after, limit }: RunFilter,
): Promise<RunRow[]> {
  let query = db
    .selectFrom('runs')
    .selectAll()
    .orderBy('created_at_ms', 'desc')
    .orderBy('id', 'desc')
    .limit(limit);
  if (after)
    query = query.where(
      sql<boolean>`(created_at_ms, id) < (select created_at_ms, id from runs where id = ${after})`,
    );
  if (kind) query = query.where('kind', '=', kind);
  if (state) query = query.where('state', '=', state);
  if (sinceMs) query = query.where('created_at_ms', '>=', sinceMs);
  if (beforeMs) query = query.where('created_at_ms', '<', beforeMs);
  if (tableId)
    query = query.where((row) =>
      row.or([
        row('table_id', '=', tableId),
        row.and([row('table_id', 'is', null), row('target', '=', target ?? '')]),
      ]),
    );
  else if (target) query = query.where('target', '=', target);
  return query.execute();
}

/** Null, which stands for never, also for a time that is too far off for a `Date`. */
export const isoTime = (ms: number | null): string | null =>
  ms === null ? null : new Date(ms).toJSON();

/** A run as the native API shows it. */
export function runToJson(run: RunRow, progress?: string) {
  const task = taskOf(run);
  const report = JSON.parse(run.report ?? '{}') as Partial<Report>;
  const flow = flowOf(run);
  const error = errorOf(run);
  return {
    id: run.id,
    kind: run.kind,
    target: run.target,
    /** Set for a table of another catalog, whose `target` is CATALOG:TABLE. */
    catalog: ('catalog' in task && task.catalog) || null,
    trigger: run.trigger,
    state: run.state as RunState,
    dryRun: isDryRun(task),
    options: 'args' in task ? task.args : 'options' in task ? task.options : {},
    createdAt: isoTime(run.created_at_ms),
    startedAt: isoTime(run.started_at_ms),
    endedAt: isoTime(run.ended_at_ms),
    progress: progress ?? run.progress,
    startedBy: run.started_by,
    node: run.node_id,
    commits: run.commits,
    attempt: ('attempt' in task && task.attempt) || 1,
    retriedBy: run.retried_by,
    triggerName: run.trigger_name,
    workflowRun: run.parent_id,
    workflow: flow
      ? {
          properties: flow.properties,
          nodes: flow.nodes,
          definition: flow.spec.nodes,
          resumes: ('resumes' in task && task.resumes) || null,
        }
      : null,
    summary: report.summary ?? null,
    steps: report.steps ?? [],
    notes: report.notes ?? [],
    metrics: report.metrics ?? {},
    details: JSON.parse(run.details ?? 'null') as RunDetails | null,
    error: error ? { code: error.code, message: error.message } : null,
  };
}

export type RunJson = ReturnType<typeof runToJson>;
