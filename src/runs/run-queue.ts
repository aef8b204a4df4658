import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunRow } from '../../catalog/store/schema.js';
import { sumOf } from '../../config/collections.js';
import { errorToJson, FirnError } from '../../config/errors.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import { formatDuration } from '../../config/units.js';
import { mayStart, takesPlace } from './admission.js';
import { endRun } from './end-run.js';
import { listNodes, type Membership } from './nodes.js';
import type { Uploads } from './run-files.js';
import {
  ACTIVE_STATES,
  BY_HAND,
  errorOf,
  insertRun,
  moveRun,
  type NewRun,
  queuedRuns,
  requireRun,
  runToJson,
  taskOf,
  workingRuns,
} from './run-records.js';
import { Runner, type RunnerParts } from './runner.js';
import type { SharedQueue } from './shared-queue.js';
import type { WorkerOutcome } from './task.js';
import { startWorkflow, windDown } from './workflow-runs.js';

interface Parts extends RunnerParts {
  readonly uploads: Uploads;
  /** Set where several processes share the state. */
  readonly cluster?: { readonly membership: Membership; readonly queue: SharedQueue };
  readonly onEnded: (run: RunRow) => void;
}

/** No event comes from a run that works on another machine. */
const REMOTE_POLL_MS = 200;

const lost = (what: string) => new FirnError('WORKER_LOST', `The run's worker ${what}`);

/** Decides which queued runs start, stops them, and records how they end. */
export class RunQueue {
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private readonly turns = new KeyedLock();
  private readonly runner: Runner;
  /** Set while runs may start. */
  private daemonUrl?: string;
  private isDispatchWaiting = false;
  private isClosing = false;

  constructor(private readonly parts: Parts) {
    this.runner = new Runner(parts, {
      progressed: (id) => this.changes.emit(id),
      ended: (id, outcome) => this.finishAtLast(id, outcome),
      freed: () => this.dispatch(),
    });
  }

  /** Ends the runs that an earlier daemon left working; workflows go on. It must come before any request is served. */
  async recover(): Promise<void> {
    if (this.parts.cluster) return this.parts.cluster.membership.beat();
    for (const run of await workingRuns(this.parts.db))
      if (run.kind !== 'workflow')
        await this.finish(run.id, { error: errorToJson(this.interruption()) });
  }

  start(daemonUrl: string): void {
    this.daemonUrl = daemonUrl;
    this.dispatch();
  }

  async submit(run: Omit<NewRun, 'timeoutMs'> & { timeoutMs?: number }) {
    const { db, settings } = this.parts;
    const row = await insertRun(db, { ...run, timeoutMs: run.timeoutMs ?? settings.runTimeout });
    this.dispatch();
    return runToJson(row);
  }

  toJson(run: RunRow) {
    return runToJson(run, run.ended_at_ms ? undefined : this.runner.working.get(run.id)?.progress);
  }

  /** Waits up to `waitMs` for an active run to make progress or end. */
  async get(id: string, waitMs = 0) {
    const { db, cluster } = this.parts;
    const over = new AbortController();
    const changed = once(this.changes, id, { signal: over.signal }).catch(() => undefined);
    const timer = setTimeout(
      () => over.abort(),
      cluster ? Math.min(waitMs, REMOTE_POLL_MS) : waitMs,
    );
    try {
      if (ACTIVE_STATES.includes((await requireRun(db, id)).state)) await changed;
      return this.toJson(await requireRun(db, id));
    } finally {
      clearTimeout(timer);
      over.abort();
    }
  }

  /** From its return on, the run cannot commit. */
  async stop(
    id: string,
    reason = new FirnError('CANCELLED', 'The run was stopped'),
  ): Promise<void> {
    const { db } = this.parts;
    const { state, kind } = await requireRun(db, id);
    if (!ACTIVE_STATES.includes(state))
      throw new FirnError('RUN_NOT_ACTIVE', `The run ${id} has already ${state.replace('-', ' ')}`);
    await this.inTurn(async () => {
      const error = errorToJson(reason);
      if (
        !(await moveRun(db, id, ['queued', 'running'], {
          state: 'stopping',
          error: JSON.stringify(error),
        }))
      )
        return;
      this.runner.working.get(id)?.worker.stop();
      const hasProcess = (await requireRun(db, id)).started_at_ms !== null;
      if (!hasProcess && kind !== 'workflow') await this.finish(id, { error });
    });
    if (kind === 'workflow') await this.stopNodes(id);
    this.dispatch();
  }

  /** Stops the runs whose time is up, and starts any that can start. */
  async tick(nowMs: number): Promise<void> {
    if (this.parts.cluster) await this.inTurn(() => this.keepInStep());
    for (const run of await workingRuns(this.parts.db)) {
      if (run.state === 'stopping' && run.kind === 'workflow') await this.stopNodes(run.id);
      else if (run.state === 'stopping' && run.started_at_ms === null) await this.endUnstarted(run);
      if (run.state !== 'running' || nowMs < (run.started_at_ms ?? nowMs) + run.timeout_ms)
        continue;
      const problem = `The run took longer than ${formatDuration(run.timeout_ms)}`;
      await this.stop(run.id, new FirnError('TIMED_OUT', problem)).catch(() => undefined);
    }
    this.dispatch();
  }

  /** Starts no more runs, and gives those that work here `drainTimeout` to end. Queued runs stay queued. */
  async close(): Promise<void> {
    this.daemonUrl = undefined;
    await this.inTurn(() => Promise.resolve(this.runner.dropSpare()));
    const working = () => [...this.runner.working.values()];
    const endMs = Date.now() + this.parts.settings.drainTimeout;
    while (Date.now() < endMs && working().some(({ run }) => takesPlace(run))) await sleep(50);
    this.isClosing = true;
    const left = working();
    await Promise.allSettled(left.map(({ run }) => this.stop(run.id, this.interruption())));
    for (const { worker } of left) worker.stop();
    for (const { done } of left) await done;
  }

  /** Starts the queued runs that can start. */
  dispatch(): void {
    if (this.isDispatchWaiting) return;
    this.isDispatchWaiting = true;
    this.inTurn(() => {
      this.isDispatchWaiting = false;
      return this.startQueued();
    }).catch((err: unknown) => this.parts.log.error({ err }, 'cannot start runs'));
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    return this.turns.with(['queue'], work);
  }

  private interruption(): FirnError {
    return this.parts.cluster
      ? lost('was shut down')
      : new FirnError('RUN_INTERRUPTED', 'The daemon stopped while the run was working');
  }

  /** Makes the processes here follow their records, and ends the runs that have lost their process. */
  private async keepInStep(): Promise<void> {
    const { db, cluster } = this.parts;
    const runs = await workingRuns(db);
    for (const [id, { worker, progress = null }] of this.runner.working) {
      const run = runs.find((each) => each.id === id);
      if (!run) worker.kill();
      else if (run.state === 'stopping') worker.stop();
      else if (progress !== run.progress)
        await moveRun(db, id, ['running'], { state: 'running', progress });
    }
    // The reply to a claim can be lost like any other.
    const unstarted = runs.filter(
      ({ id, node_id: node }) => node === cluster?.membership.id && !this.runner.working.has(id),
    );
    for (const { id } of [...unstarted, ...((await cluster?.membership.abandoned(runs)) ?? [])])
      await this.finish(id, { error: errorToJson(lost('stopped answering')) });
  }

  /** No process will end a run that was stopped in the queue, if `stop` itself could not. */
  private async endUnstarted(run: RunRow): Promise<void> {
    const error = errorOf(run) ?? errorToJson(this.interruption());
    await this.inTurn(() => this.finish(run.id, { error })).catch((err: unknown) =>
      this.parts.log.error({ err, run: run.id }, 'cannot record the end of a run'),
    );
  }

  private async stopNodes(id: string): Promise<void> {
    const { db, settings } = this.parts;
    const { left, ended } = await db
      .transaction()
      .execute((trx) => windDown(trx, id, settings.runTimeout));
    await Promise.allSettled(left.map((node) => this.stop(node)));
    if (ended) this.announceEnd(ended);
    else this.changes.emit(id);
  }

  private async startQueued(): Promise<void> {
    const { db, settings, cluster } = this.parts;
    const { daemonUrl, runner } = this;
    if (daemonUrl === undefined) return;
    const working = await workingRuns(db);
    const slots = cluster ? sumOf(await listNodes(db), (node) => node.slots) : settings.maxRuns;
    const isFull = () =>
      working.filter((run) => run.kind !== 'workflow' && takesPlace(run)).length >= slots;
    for await (const run of queuedRuns(db)) {
      // Workflows and streams, which need no place, are never ranked by the scheduler.
      if (isFull() && run.priority < BY_HAND) break;
      if (run.kind === 'workflow') {
        const started = await db
          .transaction()
          .execute((trx) => startWorkflow(trx, run, settings.runTimeout));
        if (started?.ended) this.announceEnd(started.ended);
        if (started) this.dispatch();
      } else if (!(isFull() && takesPlace(run)) && (await mayStart(db, run, working))) {
        await (cluster ? cluster.queue.offer(run) : runner.take(run.id, daemonUrl, null));
        working.push(run);
      }
    }
    if (cluster && settings.maxRuns > 0) {
      const { queue, membership } = cluster;
      for (
        let id;
        (id = (runner.hasRoom && (await queue.next('runs'))) || (await queue.next('streams')));
      )
        await runner.take(id, daemonUrl, membership.id);
    }
    runner.keepSpare();
  }

  /** The state may be away, or its disk full, for a while. */
  private async finishAtLast(id: string, outcome: WorkerOutcome): Promise<void> {
    for (;;) {
      try {
        return await this.finish(id, outcome);
      } catch (err) {
        this.parts.log.error({ err, run: id }, 'cannot record the end of a run');
        if (this.isClosing) return;
        await sleep(1000);
      }
    }
  }

  private async finish(id: string, outcome: WorkerOutcome): Promise<void> {
    const { db, uploads, settings } = this.parts;
    const ended = await db
      .transaction()
      .execute((trx) => endRun(trx, id, outcome, settings.runTimeout));
    if (!ended) return;
    const { run, isRetried, endedWorkflow } = ended;
    this.announceEnd(run);
    if (endedWorkflow) this.announceEnd(endedWorkflow);
    else if (run.parent_id) this.changes.emit(run.parent_id);
    const task = taskOf(run);
    if (task.kind === 'load' && !isRetried)
      await uploads.remove(task.files.map(({ path }) => path)).catch(() => undefined);
  }

  /** Once for each run, by the process whose transaction ended it. */
  private announceEnd(run: RunRow): void {
    const { log, onEnded } = this.parts;
    this.changes.emit(run.id);
    const { state, summary, error } = runToJson(run);
    log[state === 'failed' ? 'warn' : 'info'](
      { run: run.id, kind: run.kind, target: run.target, state, summary, error },
      'run ended',
    );
    onEnded(run);
  }
}
