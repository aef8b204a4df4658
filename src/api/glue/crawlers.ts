import type { Crawler } from '@aws-sdk/client-glue';
import type { RunRow } from '../../../catalog/store/schema.js';
import type { Db } from '../../../catalog/store/store.js';
import { mapParallel } from '../../../config/collections.js';
import type { CrawlerSpec } from '../../../jobs/crawlers/spec.js';
import type { Definition } from '../../definitions/store.js';
import { runOfAction } from '../../runs/actions.js';
import { activeRuns, insertRun, isDryRun, runToJson, taskOf } from '../../runs/run-records.js';
import { crawlerMembersOf, crawlerSpecOf, type GivenCrawler } from './crawler-spec.js';
import { findEach, GlueError } from './errors.js';
import { declare, keptOn, on, pageOfDefinitions, shownDefinition, undeclare } from './kept.js';
import { type Call, type Operations, seconds, unsupported, type Wire } from './operation.js';
import { pageOf, pageOfRuns } from './paging.js';
import { factsOf, stateIn } from './run-states.js';

const kind = 'crawler';

/** A schedule that is stopped is only kept here. */
type Kept = GivenCrawler & { CreationTime?: number; Version?: number; stoppedSchedule?: string };

type Schedule = Wire<Crawler>['Schedule'];

export const CRAWL_STATES = {
  queued: 'RUNNING',
  running: 'RUNNING',
  stopping: 'CANCELLING',
  succeeded: 'SUCCEEDED',
  failed: 'FAILED',
  stopped: 'CANCELLED',
  'timed-out': 'FAILED',
} as const;

const HISTORY_STATES = {
  ...CRAWL_STATES,
  stopping: 'RUNNING',
  succeeded: 'COMPLETED',
  stopped: 'STOPPED',
} as const;

const isEnded = (run: RunRow) => run.ended_at_ms !== null && !isDryRun(taskOf(run));

const endedCrawls = async (call: Call, target: string, MaxResults: number) =>
  (await pageOfRuns(call, { kind, target }, { MaxResults }, isEnded)).items;

async function requireIdle(db: Db, target: string): Promise<void> {
  if ((await activeRuns(db, { kind, target })).length > 0)
    throw new GlueError('CrawlerRunningException', `The crawler ${target} is running`);
}

function scheduleOf({ schedule }: CrawlerSpec, { stoppedSchedule }: Kept): Schedule {
  if (schedule) return { ScheduleExpression: schedule, State: 'SCHEDULED' };
  return stoppedSchedule
    ? { ScheduleExpression: stoppedSchedule, State: 'NOT_SCHEDULED' }
    : undefined;
}

async function crawlerToGlue(call: Call, stored: Definition<typeof kind>): Promise<Wire<Crawler>> {
  const { name, spec, updatedAtMs } = stored;
  const kept = await keptOn<Kept>(call.db, on(stored));
  const [active] = await activeRuns(call.db, { kind, target: name });
  const [last] = await endedCrawls(call, name, 1);
  return {
    ...kept,
    ...(await crawlerMembersOf(call, spec, kept)),
    Name: name,
    State: !active ? 'READY' : active.state === 'stopping' ? 'STOPPING' : 'RUNNING',
    CrawlElapsedTime: active ? Date.now() - active.created_at_ms : 0,
    Schedule: scheduleOf(spec, kept),
    LastUpdated: seconds(updatedAtMs),
    LastCrawl: last && {
      ...factsOf(last),
      Status:
        last.state === 'succeeded'
          ? 'SUCCEEDED'
          : last.state === 'stopped'
            ? 'CANCELLED'
            : 'FAILED',
      StartTime: seconds(last.created_at_ms),
    },
  };
}

async function update(
  call: Call,
  name: string,
  change: (schedule: Schedule) => Kept,
): Promise<void> {
  const stored = await shownDefinition(call, kind, name);
  const kept = await keptOn<Kept>(call.db, on(stored));
  const given = change(scheduleOf(stored.spec, kept));
  const schedule = given.Schedule === undefined ? {} : { stoppedSchedule: undefined };
  await declare(
    call,
    { kind, name },
    {
      spec: await crawlerSpecOf(call, given, stored.spec, kept.Configuration),
      given: { ...kept, ...schedule, ...given, Version: (kept.Version ?? 1) + 1 } as object,
    },
  );
}

export const CRAWLER_OPERATIONS: Operations = {
  async CreateCrawler({ Name: name, ...input }, call) {
    call.access.require('administer');
    const given = { ...input, CreationTime: seconds(Date.now()), Version: 1 };
    await declare(
      call,
      { kind, name },
      { spec: await crawlerSpecOf(call, input), given, isNew: true },
    );
  },

  async UpdateCrawler({ Name, ...given }, call) {
    call.access.require('administer');
    await requireIdle(call.db, Name);
    await update(call, Name, () => given);
  },

  GetCrawler: async ({ Name }, call) => ({
    Crawler: await crawlerToGlue(call, await shownDefinition(call, kind, Name)),
  }),

  async GetCrawlers(input, call) {
    const { items, NextToken } = await pageOfDefinitions(call, kind, input);
    return {
      NextToken,
      Crawlers: await mapParallel(items, 4, (each) => crawlerToGlue(call, each)),
    };
  },

  async ListCrawlers(input, call) {
    const { names: CrawlerNames, NextToken } = await pageOfDefinitions(call, kind, input);
    return { CrawlerNames, NextToken };
  },

  async BatchGetCrawlers({ CrawlerNames }, call) {
    const { found, missing } = await findEach(CrawlerNames, async (name) =>
      crawlerToGlue(call, await shownDefinition(call, kind, name)),
    );
    return { Crawlers: found, CrawlersNotFound: missing };
  },

  async DeleteCrawler({ Name: name }, call) {
    call.access.require('administer');
    await requireIdle(call.db, name);
    await undeclare(call, { kind, name });
  },

  async StartCrawler({ Name }, call) {
    await shownDefinition(call, kind, Name);
    await call.db.transaction().execute(async (trx) => {
      await requireIdle(trx, Name);
      await insertRun(trx, {
        ...(await runOfAction(trx, { crawler: Name }, {}, call.settings.runTimeout)),
        startedBy: call.access.name,
      });
    });
    call.runs.dispatch();
  },

  async StopCrawler({ Name }, call) {
    await shownDefinition(call, kind, Name);
    const active = await activeRuns(call.db, { kind, target: Name });
    if (active.length === 0)
      throw new GlueError('CrawlerNotRunningException', `The crawler ${Name} is not running`);
    for (const { id } of active) await call.runs.stop(id);
  },

  UpdateCrawlerSchedule: ({ CrawlerName, Schedule = '' }, call) =>
    update(call, CrawlerName, () => ({ Schedule })),

  StartCrawlerSchedule: ({ CrawlerName }, call) =>
    update(call, CrawlerName, (Schedule) => {
      if (!Schedule)
        throw new GlueError('NoScheduleException', `The crawler ${CrawlerName} has no schedule`);
      if (Schedule.State === 'SCHEDULED')
        throw new GlueError(
          'SchedulerRunningException',
          `The schedule of ${CrawlerName} is running`,
        );
      return { Schedule: Schedule.ScheduleExpression };
    }),

  StopCrawlerSchedule: ({ CrawlerName }, call) =>
    update(call, CrawlerName, (Schedule) => {
      if (Schedule?.State === 'SCHEDULED')
        return { Schedule: '', stoppedSchedule: Schedule.ScheduleExpression };
      throw new GlueError(
        'SchedulerNotRunningException',
        `The crawler ${CrawlerName} has no running schedule`,
      );
    }),

  async ListCrawls(input, call) {
    if (input.Filters?.length) throw unsupported('the Filters of ListCrawls');
    const { name: target } = await shownDefinition(call, kind, input.CrawlerName);
    const { items, NextToken } = await pageOfRuns(
      call,
      { kind, target },
      input,
      (run) => !isDryRun(taskOf(run)),
    );
    const Crawls = items.map((run) => {
      const { StartedOn: StartTime, CompletedOn: EndTime, ErrorMessage } = factsOf(run);
      return {
        CrawlId: run.id,
        State: stateIn(HISTORY_STATES, run),
        Summary: runToJson(run).summary ?? undefined,
        StartTime,
        EndTime,
        ErrorMessage,
      };
    });
    return { Crawls, NextToken };
  },

  async GetCrawlerMetrics({ CrawlerNameList, ...paging }, call) {
    const named =
      CrawlerNameList?.length &&
      (await findEach(CrawlerNameList, (name) => shownDefinition(call, kind, name))).found;
    const { items, NextToken } = named
      ? pageOf(named, paging, ({ name }) => name)
      : await pageOfDefinitions(call, kind, paging);
    const CrawlerMetricsList = await mapParallel(items, 4, async ({ name: CrawlerName }) => {
      const crawls = await endedCrawls(call, CrawlerName, 25);
      const times = crawls.map(
        (run) => ((run.ended_at_ms ?? 0) - (run.started_at_ms ?? run.ended_at_ms ?? 0)) / 1000,
      );
      const {
        tablesCreated = 0,
        tablesUpdated = 0,
        tablesDeleted = 0,
      } = crawls[0] ? runToJson(crawls[0]).metrics : {};
      const MedianRuntimeSeconds = times.toSorted((a, b) => a - b)[times.length >> 1];
      return {
        CrawlerName,
        LastRuntimeSeconds: times[0],
        MedianRuntimeSeconds,
        TablesCreated: tablesCreated,
        TablesUpdated: tablesUpdated,
        TablesDeleted: tablesDeleted,
      };
    });
    return { CrawlerMetricsList, NextToken };
  },
};
