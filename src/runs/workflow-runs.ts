import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { type ErrorJson, errorToJson, FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import {
  failedNodes,
  type Flow,
  newFlow,
  nextStep,
  nodesWhere,
  resumedFlow,
} from '../../jobs/workflows/flow.js';
import { findDefinition } from '../definitions/store.js';
import { runOfAction } from './actions.js';
import { noticeOfEnd } from './notices.js';
import {
  ACTIVE_STATES,
  activeRuns,
  endStateOf,
  errorOf,
  flowOf,
  insertRun,
  moveRun,
  requireRun,
  taskOf,
} from './run-records.js';
import { fireConditions } from './triggers.js';

/**
 * A workflow's run has no process. It moves on inside the transaction that ends one of its nodes,
 * so a crash can neither lose a step nor start one twice. What can end a run returns it as ended,
 * to be counted once the transaction has committed.
 */

const say = (flow: Flow, line: string) => flow.log.push(`${new Date().toISOString()} ${line}\n`);

async function saveFlow(trx: Db, id: string, flow: Flow): Promise<void> {
  await trx
    .updateTable('runs')
    .set({ flow: JSON.stringify(flow) })
    .where('id', '=', id)
    .execute();
}

async function end(
  trx: Db,
  run: RunRow,
  failure: ErrorJson | undefined,
  summary: string,
  runTimeout: number,
): Promise<RunRow | undefined> {
  const error = errorOf(run) ?? failure;
  const change = {
    state: endStateOf(error),
    ended_at_ms: Date.now(),
    error: error ? JSON.stringify(error) : null,
    report: error ? null : JSON.stringify({ summary, metrics: {} }),
  };
  if (!(await moveRun(trx, run.id, ACTIVE_STATES, change))) return undefined;
  const ended = { ...run, ...change };
  await noticeOfEnd(trx, ended);
  await fireConditions(trx, ended, runTimeout);
  return ended;
}

async function advance(trx: Db, run: RunRow, flow: Flow, runTimeout: number) {
  for (let step; run.state === 'running' && (step = nextStep(flow));) {
    const { id, node, verdict } = step;
    const next =
      verdict === 'start' &&
      (await runOfAction(trx, node, { ...flow.properties, ...node.args }, runTimeout));
    const child = next && (await insertRun(trx, { ...next, parentId: run.id }));
    flow.nodes[id] = child ? { state: 'started', run: child.id } : { state: 'skipped' };
    say(flow, child ? `${id} started as run ${child.id}` : `${id} skipped`);
  }
  await saveFlow(trx, run.id, flow);
  if (nodesWhere(flow, ({ state }) => state === 'started').length > 0) return undefined;
  const problems = failedNodes(flow).map(
    ([id, { state, problem }]) => `The node ${id} ${state.replace('-', ' ')}: ${problem}`,
  );
  const failure =
    problems.length > 0
      ? errorToJson(new FirnError('WORKFLOW_FAILED', problems.join('\n')))
      : undefined;
  const [done, skipped] = ['succeeded', 'skipped'].map(
    (wanted) => nodesWhere(flow, ({ state }) => state === wanted).length,
  );
  return end(
    trx,
    run,
    failure,
    `${counted(done ?? 0, 'node')} succeeded${skipped ? `, ${skipped} skipped` : ''}`,
    runTimeout,
  );
}

/** Starts a queued run, unless its workflow has all the runs that it may. Undefined if it did not. */
export async function startWorkflow(trx: Db, queued: RunRow, runTimeout: number) {
  const task = taskOf(queued);
  const spec = (await findDefinition(trx, 'workflow', queued.target))?.spec;
  const flow = flowOf(queued) ?? (spec && newFlow(spec, task.kind === 'workflow' ? task.args : {}));
  const others = (await activeRuns(trx, { kind: 'workflow', target: queued.target })).filter(
    ({ state }) => state !== 'queued',
  );
  if (flow && others.length >= (spec ?? flow.spec).maxConcurrentRuns) return undefined;
  const change = { state: 'running', started_at_ms: Date.now() } as const;
  if (!(await moveRun(trx, queued.id, ['queued'], change))) return undefined;
  const gone = flow
    ? new FirnError('INVALID_ARGUMENT', `The workflow ${queued.target} has no node`)
    : new FirnError(
        'DEFINITION_NOT_FOUND',
        `The workflow ${queued.target} was deleted before the run began`,
      );
  const ended = await (flow && Object.keys(flow.nodes).length > 0
    ? advance(trx, { ...queued, ...change }, flow, runTimeout)
    : end(trx, queued, errorToJson(gone), '', runTimeout));
  return { ended };
}

/** In the transaction that ends a node's run. */
export async function settleNode(trx: Db, child: RunRow, runTimeout: number) {
  const run = await requireRun(trx, child.parent_id ?? '');
  const flow = flowOf(run);
  const [[id] = []] = flow ? nodesWhere(flow, (status) => status.run === child.id) : [];
  if (!flow || id === undefined) return undefined;
  const problem = errorOf(child)?.problem;
  flow.nodes[id] = child.retried_by
    ? { state: 'started', run: child.retried_by }
    : { state: child.state, run: child.id, problem };
  say(flow, `${id} ${child.state.replace('-', ' ')}${problem ? `: ${problem}` : ''}`);
  if (child.retried_by) say(flow, `${id} started again as run ${child.retried_by}`);
  return advance(trx, run, flow, runTimeout);
}

/** Returns the runs of its nodes that are yet to end. With none, a run that is being stopped ends here. */
export async function windDown(trx: Db, id: string, runTimeout: number) {
  const run = await requireRun(trx, id);
  const flow = flowOf(run);
  if (run.state !== 'stopping') return { left: [] };
  const left = flow
    ? nodesWhere(flow, ({ state }) => state === 'started').flatMap(([, status]) => status.run ?? [])
    : [];
  if (left.length > 0) return { left };
  return { left, ended: await end(trx, run, undefined, '', runTimeout) };
}

async function requireFlow(db: Db, id: string) {
  const run = await requireRun(db, id);
  const flow = flowOf(run);
  if (flow) return { run, flow };
  throw new FirnError('INVALID_ARGUMENT', `The run ${id} is not one of a workflow that has begun`);
}

interface Resumption {
  readonly nodes: readonly string[];
  readonly properties?: Record<string, string>;
  readonly startedBy?: string;
}

/** A new run, which keeps what the old one's other nodes did. Each run is resumed at most once. */
export async function resumeWorkflow(
  trx: Db,
  id: string,
  { nodes, properties, startedBy }: Resumption,
) {
  const { run, flow } = await requireFlow(trx, id);
  if (ACTIVE_STATES.includes(run.state))
    throw new FirnError('INVALID_ARGUMENT', `The run ${id} has not ended`);
  if (run.retried_by)
    throw new FirnError(
      'INVALID_ARGUMENT',
      `The run ${id} was resumed as ${run.retried_by}; resume that one`,
    );
  const next = resumedFlow(flow, nodes);
  next.properties = { ...next.properties, ...properties };
  const task = { kind: 'workflow', name: run.target, args: next.properties, resumes: id } as const;
  const resumed = await insertRun(trx, { task, timeoutMs: run.timeout_ms, flow: next, startedBy });
  await trx.updateTable('runs').set({ retried_by: resumed.id }).where('id', '=', id).execute();
  return resumed;
}

export async function setProperties(trx: Db, id: string, properties: Record<string, string>) {
  const { flow } = await requireFlow(trx, id);
  flow.properties = { ...flow.properties, ...properties };
  await saveFlow(trx, id, flow);
  return flow.properties;
}
