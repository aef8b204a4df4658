import type { Action as GlueAction, Condition, Trigger } from '@aws-sdk/client-glue';
import { parseDuration } from '../../../config/units.js';
import type { Action, TriggerSpec } from '../../../jobs/workflows/specs.js';
import { argsOf, argumentsOf, bookmarksIn } from './job-arguments.js';
import { chosen, invalid, keyOf, unsupported, type Wire } from './operation.js';
import { minutesText } from './run-states.js';

/** Glue's description of a trigger as Firn's, and back. */

export type GlueTrigger = Wire<Trigger> & { Name: string };

const JOB_ENDS = {
  SUCCEEDED: 'succeeded',
  FAILED: 'failed',
  STOPPED: 'stopped',
  TIMEOUT: 'timed-out',
} as const;
const CRAWL_ENDS = { SUCCEEDED: 'succeeded', FAILED: 'failed', CANCELLED: 'stopped' } as const;

export const actionOf = ({
  JobName: job,
  CrawlerName: crawler,
  Arguments,
  Timeout,
}: Wire<GlueAction>): Action => ({
  job,
  crawler,
  args: job && Arguments ? argsOf(Arguments) : undefined,
  timeout: minutesText(Timeout),
});

/** For a request that gives them. A trigger that is already stored is never refused. */
export function checkActions(actions: readonly Wire<GlueAction>[] = []): void {
  for (const { JobName, Arguments } of actions) if (JobName) bookmarksIn(argsOf(Arguments));
}

export const conditionOf = ({
  JobName: job,
  CrawlerName: crawler,
  State,
  CrawlState,
}: Wire<Condition>) =>
  job
    ? { job, state: chosen(JOB_ENDS, State, "A condition's State") }
    : { crawler, state: chosen(CRAWL_ENDS, CrawlState, "A condition's CrawlState") };

export const isActive = ({ Type, State }: GlueTrigger) =>
  Type === 'ON_DEMAND' || Type === 'EVENT' || State === 'ACTIVATED';

/** What fires it. An event has the trigger's own name. */
export function causeOf({ Name, Type, Schedule, Predicate, EventBatchingCondition }: GlueTrigger) {
  if ((EventBatchingCondition?.BatchSize ?? 1) > 1) throw unsupported('batches of events');
  const conditions = (Predicate?.Conditions ?? []).map(conditionOf);
  if ((Type === 'SCHEDULED') !== Boolean(Schedule))
    throw invalid('A SCHEDULED trigger, and no other, has a Schedule');
  if ((Type === 'CONDITIONAL') !== conditions.length > 0)
    throw invalid('A CONDITIONAL trigger, and no other, has a Predicate with Conditions');
  const causes = {
    SCHEDULED: { schedule: Schedule },
    CONDITIONAL: Predicate?.Logical === 'ANY' ? { whenAny: conditions } : { whenAll: conditions },
    EVENT: { event: Name },
    ON_DEMAND: {},
  };
  return chosen<object>(causes, Type, 'Type');
}

export function actionToGlue(
  { job, crawler, args, timeout }: Action,
  given: readonly Wire<GlueAction>[] = [],
): Wire<GlueAction>[] {
  const own = given.find(({ JobName, CrawlerName }) => JobName === job && CrawlerName === crawler);
  const Timeout = timeout === undefined ? undefined : Math.ceil(parseDuration(timeout) / 60_000);
  return (job ?? crawler)
    ? [
        {
          ...own,
          JobName: job,
          CrawlerName: crawler,
          Arguments: args && argumentsOf(args, own?.Arguments),
          Timeout,
        },
      ]
    : [];
}

export const conditionToGlue = ({
  job,
  crawler,
  state,
}: {
  job?: string;
  crawler?: string;
  state: string;
}): Wire<Condition> => ({
  LogicalOperator: 'EQUALS',
  ...(crawler
    ? { CrawlerName: crawler, CrawlState: keyOf(CRAWL_ENDS, state) }
    : { JobName: job, State: keyOf(JOB_ENDS, state) }),
});

/** Glue has no word for an optimizer as an action, or for a workflow as a condition: those are left out. */
export function triggerToGlue(
  Name: string,
  spec: TriggerSpec,
  kept: Partial<GlueTrigger>,
): GlueTrigger {
  const { schedule, whenAll, whenAny, event, commit, paused, actions } = spec;
  const conditions = whenAll ?? whenAny;
  const Type = schedule
    ? 'SCHEDULED'
    : conditions
      ? 'CONDITIONAL'
      : (event ?? commit)
        ? 'EVENT'
        : 'ON_DEMAND';
  const wasNeverStarted = kept.State === 'CREATED' && (paused || Type === 'EVENT');
  const WorkflowName = actions.find(({ workflow }) => workflow)?.workflow;
  return {
    ...kept,
    Name,
    Type,
    WorkflowName,
    Description: spec.description,
    Schedule: schedule,
    State:
      wasNeverStarted || Type === 'ON_DEMAND' ? 'CREATED' : paused ? 'DEACTIVATED' : 'ACTIVATED',
    Actions:
      WorkflowName && kept.Actions
        ? kept.Actions
        : actions.flatMap((action) => actionToGlue(action, kept.Actions)),
    Predicate: conditions && {
      Logical: whenAll ? 'AND' : 'ANY',
      Conditions: conditions.filter(({ workflow }) => !workflow).map(conditionToGlue),
    },
  };
}
