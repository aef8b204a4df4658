import type { Node, Workflow, WorkflowGraph, WorkflowRun } from '@aws-sdk/client-glue';
import type { RunRow } from '../../../catalog/store/schema.js';
import { defined, mapParallel } from '../../../config/collections.js';
import { type Flow, newFlow, nodesWhere } from '../../../jobs/workflows/flow.js';
import type { WorkflowSpec } from '../../../jobs/workflows/specs.js';
import { runOfAction } from '../../runs/actions.js';
import {
  ACTIVE_STATES,
  activeRuns,
  flowOf,
  insertRun,
  requireRun,
  taskOf,
} from '../../runs/run-records.js';
import { resumeWorkflow, setProperties } from '../../runs/workflow-runs.js';
import { CRAWL_STATES } from './crawlers.js';
import { findEach, GlueError, unlessMissing } from './errors.js';
import { jobRunToGlue } from './job-runs.js';
import { declare, keptOn, on, pageOfDefinitions, shownDefinition, undeclare } from './kept.js';
import {
  type Call,
  type Input,
  invalid,
  type Operations,
  seconds,
  type Wire,
} from './operation.js';
import { pageOfRuns } from './paging.js';
import { factsOf, requireRunOf, stateIn } from './run-states.js';
import { deleteTrigger, triggersOf } from './triggers.js';
import { impliedWirings, wiringsOf } from './workflow-plan.js';

const kind = 'workflow';

/** Glue has no limit unless one is given. */
const UNLIMITED = 1_000_000;

/** In Glue a run whose nodes failed is complete too; its statistics tell. */
const STATES = {
  queued: 'RUNNING',
  running: 'RUNNING',
  stopping: 'STOPPING',
  succeeded: 'COMPLETED',
  failed: 'COMPLETED',
  stopped: 'STOPPED',
  'timed-out': 'ERROR',
} as const;

const illegal = (problem: string) => new GlueError('IllegalWorkflowStateException', problem);

/** A node's UniqueId is its id in Firn, which is what a resume takes. An optimizer shows as a job. */
async function graphOf(
  call: Call,
  name: string,
  { nodes }: WorkflowSpec,
  flow?: Flow,
): Promise<Wire<WorkflowGraph>> {
  const triggers = await triggersOf(call.db, name);
  const wirings = wiringsOf(nodes, triggers) ?? impliedWirings(name, nodes);
  const own = await mapParallel(
    Object.entries(nodes),
    4,
    async ([UniqueId, { job, crawler, optimizer, table }]): Promise<Wire<Node>> => {
      const id = flow?.nodes[UniqueId]?.run;
      const run = id === undefined ? undefined : await requireRun(call.db, id).catch(unlessMissing);
      if (crawler)
        return {
          Type: 'CRAWLER',
          Name: crawler,
          UniqueId,
          CrawlerDetails: {
            Crawls: run && [{ ...factsOf(run), State: stateIn(CRAWL_STATES, run) }],
          },
        };
      return {
        Type: 'JOB',
        Name: job ?? `${optimizer} ${table}`,
        UniqueId,
        JobDetails: { JobRuns: run && [await jobRunToGlue(call, run)] },
      };
    },
  );
  return {
    Nodes: [
      ...wirings.map(({ trigger }) => ({
        Type: 'TRIGGER' as const,
        Name: trigger.Name,
        UniqueId: `trigger:${trigger.Name}`,
        TriggerDetails: { Trigger: trigger },
      })),
      ...own,
    ],
    Edges: wirings.flatMap(({ trigger: { Name }, starts, watches }) => [
      ...watches.map((SourceId) => ({ SourceId, DestinationId: `trigger:${Name}` })),
      ...starts.map((DestinationId) => ({ SourceId: `trigger:${Name}`, DestinationId })),
    ]),
  };
}

/** A run that has not begun has none yet. */
async function flowNow(call: Call, run: RunRow): Promise<Flow> {
  const task = taskOf(run);
  return (
    flowOf(run) ??
    newFlow(
      (await shownDefinition(call, kind, run.target)).spec,
      task.kind === kind ? task.args : {},
    )
  );
}

async function runToGlue(call: Call, run: RunRow, withGraph = false): Promise<Wire<WorkflowRun>> {
  const flow = await flowNow(call, run);
  const task = taskOf(run);
  const count = (wanted: string) => nodesWhere(flow, ({ state }) => state === wanted).length;
  return {
    ...factsOf(run),
    Name: run.target,
    WorkflowRunId: run.id,
    PreviousRunId: task.kind === kind ? task.resumes : undefined,
    WorkflowRunProperties: flow.properties,
    Status: stateIn(STATES, run),
    Statistics: {
      TotalActions: Object.keys(flow.nodes).length,
      SucceededActions: count('succeeded'),
      FailedActions: count('failed'),
      StoppedActions: count('stopped'),
      TimeoutActions: count('timed-out'),
      RunningActions: count('started'),
      WaitingActions: 0,
      ErroredActions: 0,
    },
    Graph: withGraph ? await graphOf(call, run.target, flow.spec, flow) : undefined,
  };
}

async function workflowToGlue(
  call: Call,
  Name: string,
  withGraph = false,
): Promise<Wire<Workflow>> {
  const stored = await shownDefinition(call, kind, Name);
  const { description, properties, maxConcurrentRuns } = stored.spec;
  const [last] = (await pageOfRuns(call, { kind, target: Name }, { MaxResults: 1 })).items;
  return {
    ...(await keptOn(call.db, on(stored))),
    Name,
    Description: description,
    DefaultRunProperties: properties,
    MaxConcurrentRuns: maxConcurrentRuns === UNLIMITED ? undefined : maxConcurrentRuns,
    LastModifiedOn: seconds(stored.updatedAtMs),
    LastRun: last && (await runToGlue(call, last, withGraph)),
    Graph: withGraph ? await graphOf(call, Name, stored.spec) : undefined,
  };
}

const specOf = ({
  Description,
  DefaultRunProperties,
  MaxConcurrentRuns,
}: Input<'UpdateWorkflow'>) =>
  defined({
    description: Description,
    properties: DefaultRunProperties,
    maxConcurrentRuns: MaxConcurrentRuns,
  });

const runIn = (call: Call, { Name, RunId }: { Name: string; RunId: string }) =>
  requireRunOf(call, kind, RunId, Name);

export const WORKFLOW_OPERATIONS: Operations = {
  async CreateWorkflow(input, call) {
    const { Name, Tags } = input;
    const spec = { nodes: {}, maxConcurrentRuns: UNLIMITED, ...specOf(input) };
    await declare(
      call,
      { kind, name: Name },
      { spec, given: { Tags, CreatedOn: seconds(Date.now()) } as object, isNew: true },
    );
    return { Name };
  },

  async UpdateWorkflow(input, call) {
    const stored = await shownDefinition(call, kind, input.Name);
    await declare(
      call,
      { kind, name: input.Name },
      { spec: { ...stored.spec, ...specOf(input) }, given: await keptOn(call.db, on(stored)) },
    );
    return { Name: input.Name };
  },

  GetWorkflow: async ({ Name, IncludeGraph }, call) => ({
    Workflow: await workflowToGlue(call, Name, IncludeGraph),
  }),

  async ListWorkflows(input, call) {
    const { names: Workflows, NextToken } = await pageOfDefinitions(call, kind, input);
    return { Workflows, NextToken };
  },

  async BatchGetWorkflows({ Names, IncludeGraph }, call) {
    const { found: Workflows, missing: MissingWorkflows } = await findEach(Names, (name) =>
      workflowToGlue(call, name, IncludeGraph),
    );
    return { Workflows, MissingWorkflows };
  },

  /** Its triggers go with it. */
  async DeleteWorkflow({ Name }, call) {
    for (const trigger of await triggersOf(call.db, Name)) await deleteTrigger(call, trigger.Name);
    await undeclare(call, { kind, name: Name }).catch(unlessMissing);
    return { Name };
  },

  async StartWorkflowRun({ Name, RunProperties = {} }, call) {
    const { spec } = await shownDefinition(call, kind, Name);
    if (Object.keys(spec.nodes).length === 0)
      throw invalid(`The workflow ${Name} has no trigger that starts it`);
    const { id: RunId } = await call.db.transaction().execute(async (trx) => {
      if ((await activeRuns(trx, { kind, target: Name })).length >= spec.maxConcurrentRuns)
        throw new GlueError(
          'ConcurrentRunsExceededException',
          `The workflow ${Name} has all the runs that it may`,
        );
      const run = await runOfAction(
        trx,
        { workflow: Name },
        RunProperties,
        call.settings.runTimeout,
      );
      // With its flow from the start, so that its properties can be set at once.
      return insertRun(trx, {
        ...run,
        flow: newFlow(spec, RunProperties),
        startedBy: call.access.name,
      });
    });
    call.runs.dispatch();
    return { RunId };
  },

  GetWorkflowRun: async (input, call) => ({
    Run: await runToGlue(call, await runIn(call, input), input.IncludeGraph),
  }),

  async GetWorkflowRuns(input, call) {
    const { name: target } = await shownDefinition(call, kind, input.Name);
    const { items, NextToken } = await pageOfRuns(call, { kind, target }, input);
    return {
      NextToken,
      Runs: await mapParallel(items, 4, (run) => runToGlue(call, run, input.IncludeGraph)),
    };
  },

  GetWorkflowRunProperties: async (input, call) => ({
    RunProperties: (await flowNow(call, await runIn(call, input))).properties,
  }),

  async PutWorkflowRunProperties(input, call) {
    const { id } = await runIn(call, input);
    await call.db.transaction().execute((trx) => setProperties(trx, id, input.RunProperties));
  },

  async StopWorkflowRun(input, call) {
    const { id, state } = await runIn(call, input);
    if (!ACTIVE_STATES.includes(state)) throw illegal(`The run ${id} has ended`);
    await call.runs.stop(id);
  },

  async ResumeWorkflowRun(input, call) {
    const { id, state } = await runIn(call, input);
    if (ACTIVE_STATES.includes(state)) throw illegal(`The run ${id} has not ended`);
    const resumed = await call.db
      .transaction()
      .execute((trx) =>
        resumeWorkflow(trx, id, { nodes: input.NodeIds, startedBy: call.access.name }),
      );
    call.runs.dispatch();
    return { RunId: resumed.id, NodeIds: input.NodeIds };
  },
};
