import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { recordNames } from '../catalog/service/name-journal.js';
import { findDoubt } from '../catalog/service/ownership.js';
import type { NodeRow } from '../catalog/store/schema.js';
import { openStore } from '../catalog/store/store.js';
import type { Settings } from '../config/settings.js';
import { listen } from './api/listen.js';
import { settleState } from './recovery/check-state.js';
import { clockCheck } from './runs/clock-check.js';
import { expireDroppedTables, forgetOldRecords } from './runs/housekeeping.js';
import { deliverNotices } from './runs/notices.js';
import { problemsOfSettings } from './runs/policy-checks.js';
import { applyPolicySettings } from './runs/policy-requests.js';
import { tempDirOf } from './runs/run-files.js';
import { fireDuePolicies, ownScheduler } from './runs/scheduler.js';
import { fireDueTriggers } from './runs/triggers.js';
import { type Services, wire } from './services.js';

export interface Daemon {
  readonly url: string;
  /** Ends working runs, and lets requests under way finish. */
  close(): Promise<void>;
}

const TICK_MS = 1000;
/** Where other processes queue and stop runs too. */
const SHARED_TICK_MS = 500;
const TIDY_MS = 600_000;
const RETRY_MS = 60_000;

type Chore = readonly [
  everyMs: number,
  work: (nowMs: number) => Promise<unknown>,
  afterFailureMs?: number,
];

/** Short sleeps that compare with the clock: a long timer would overflow, and miss a clock change. */
function repeat({ log }: Services, chores: readonly Chore[]) {
  const stopping = new AbortController();
  const { signal } = stopping;
  const loops = chores.map(async ([everyMs, work, afterFailureMs = everyMs]) => {
    while (!signal.aborted) {
      let restMs = everyMs;
      await work(Date.now()).catch((err: unknown) => {
        log.error({ err }, 'a background task failed');
        restMs = afterFailureMs;
      });
      await sleep(restMs - (Date.now() % Math.min(everyMs, TICK_MS)), undefined, { signal }).catch(
        () => undefined,
      );
    }
  });
  return async () => {
    stopping.abort();
    await Promise.all(loops);
  };
}

/** A copy of the state must not rename the original's tables. */
async function journalNames({ db, catalog }: Pick<Services, 'db' | 'catalog'>): Promise<void> {
  if (!(await findDoubt(db))) await recordNames(catalog);
}

/** A worker does none of these. */
function daemonChores(services: Services): Chore[] {
  const { settings, db, catalog, catalogs, runs } = services;
  const scheduler = { db, catalogs, timeoutMs: settings.runTimeout };
  const fireOwnPolicies = ownScheduler(scheduler);
  return [
    [TICK_MS, clockCheck(db)],
    [TICK_MS, (nowMs) => fireOwnPolicies(nowMs).finally(() => runs.dispatch())],
    // Each catalog by itself, so that one which does not answer delays no other.
    ...settings.catalogs.map(({ name }): Chore => [
      TICK_MS,
      (nowMs) => fireDuePolicies(scheduler, name, nowMs),
    ]),
    [
      TICK_MS,
      (nowMs) =>
        fireDueTriggers(catalog, nowMs, settings.runTimeout).finally(() => runs.dispatch()),
    ],
    [TICK_MS, (nowMs) => expireDroppedTables(db, settings, nowMs)],
    [TICK_MS, () => journalNames(services), RETRY_MS],
    [TICK_MS, (nowMs) => deliverNotices(services, nowMs)],
    [TIDY_MS, (nowMs) => forgetOldRecords(services, nowMs)],
  ];
}

/** These go on while runs drain. */
function runChores({ runs, cluster }: Services): Chore[] {
  const tick: Chore = [cluster ? SHARED_TICK_MS : TICK_MS, (nowMs) => runs.tick(nowMs)];
  return cluster ? [tick, [SHARED_TICK_MS, () => cluster.membership.beat()]] : [tick];
}

/** A worker is a daemon that only runs runs, and serves the catalog to those alone. */
export async function startDaemon(
  settings: Settings,
  role: NodeRow['role'] = 'daemon',
): Promise<Daemon> {
  const log = pino(
    {
      level: settings.logLevel,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    pino.destination({ fd: 2, sync: true }),
  );
  const store = await openStore(settings.dataDir, { url: settings.stateUrl });
  let services: Services | undefined;
  const release = async () => {
    await services?.audit.flush();
    await services?.cluster?.membership.leave().catch(() => undefined);
    await services?.cluster?.queue.close();
    await store.close();
  };
  try {
    services = await wire(settings, role, store.db, log);
    const { catalog, runs, authenticator, cluster } = services;
    await rm(tempDirOf(settings), { recursive: true, force: true });
    for (const remark of await settleState(catalog, settings)) log.warn(remark);
    const doubt = await findDoubt(store.db);
    if (doubt) log.warn(doubt);
    if (role === 'daemon') {
      await applyPolicySettings(store.db, settings);
      for (const problem of await problemsOfSettings(services)) log.warn(problem);
      await authenticator.bootstrap();
    }
    await runs.recover();
    const server = await listen(services);
    runs.start(server.localUrl);
    const stopChores = repeat(services, role === 'daemon' ? daemonChores(services) : []);
    const stopRunChores = repeat(services, runChores(services));
    const { dataDir, warehouse } = settings;
    log.info({ url: server.url, role, node: cluster?.membership.id, dataDir, warehouse }, 'ready');
    return {
      url: server.url,
      async close() {
        server.drain();
        await stopChores();
        await runs.close();
        await stopRunChores();
        await server.close();
        await journalNames({ db: store.db, catalog }).catch((err: unknown) =>
          log.error({ err }, 'cannot record names'),
        );
        await release();
      },
    };
  } catch (error) {
    await release();
    throw error;
  }
}
