import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { createJob, lastRun, NOT_FOUND, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
});
afterAll(() => daemon.close());

test('triggers start and stop, and those of a workflow are its graph', async () => {
  await createJob(daemon, 'first', '');
  await createJob(daemon, 'second job', `if (job.arg('mood') === 'bad') throw new Error('no');`);
  const [Name, Actions] = ['daily', [{ JobName: 'first', Arguments: { '--a': '1' }, Timeout: 3 }]];
  await glue.createTrigger({ Name, Type: 'SCHEDULED', Schedule: 'cron(0 12 * * ? 2099)', Actions });
  const states = async () => [
    (await glue.getTrigger({ Name })).Trigger?.State,
    (await daemon.api('GET', '/triggers/daily')).paused,
  ];
  expect(await states()).toEqual(['CREATED', true]);
  await glue.startTrigger({ Name });
  expect(await states()).toEqual(['ACTIVATED', false]);
  await glue.stopTrigger({ Name });
  const Schedule = 'cron(0 1 * * ? 2099)';
  expect((await glue.updateTrigger({ Name, TriggerUpdate: { Schedule } })).Trigger).toMatchObject({
    Schedule,
    Actions,
    State: 'DEACTIVATED',
  });
  expect(
    await refusalOf(
      glue.createTrigger({ Name: 'x', Type: 'ON_DEMAND', Actions: [{ JobName: 'none' }] }),
    ),
  ).toMatch(NOT_FOUND);

  const mistyped = {
    Actions: [{ JobName: 'first', Arguments: { '--job-bookmark-option': 'on' } }],
  };
  for (const storing of [
    () => glue.createTrigger({ Name: 'x', Type: 'ON_DEMAND', ...mistyped }),
    () => glue.updateTrigger({ Name, TriggerUpdate: mistyped }),
  ])
    expect(await refusalOf(storing())).toMatch(/--job-bookmark-option is on/);

  const WorkflowName = 'flow';
  for (const each of [WorkflowName, 'spare']) await glue.createWorkflow({ Name: each });
  await glue.updateWorkflow({
    Name: WorkflowName,
    DefaultRunProperties: { mood: 'bad' },
    MaxConcurrentRuns: 1,
  });
  expect(await refusalOf(glue.startWorkflowRun({ Name: WorkflowName }))).toMatch(
    /has no trigger that starts it/,
  );
  const Predicate = {
    Conditions: [
      { LogicalOperator: 'EQUALS' as const, JobName: 'first', State: 'SUCCEEDED' as const },
    ],
  };
  await Promise.all([
    glue.createTrigger({
      Name: 'then',
      WorkflowName,
      Type: 'CONDITIONAL',
      Predicate,
      Actions: [{ JobName: 'second job' }],
      StartOnCreation: true,
    }),
    glue.createTrigger({ Name: 'begin', WorkflowName, Type: 'ON_DEMAND', Actions }),
  ]);
  expect(
    (
      await glue.getWorkflow({ Name: WorkflowName, IncludeGraph: true })
    ).Workflow?.Graph?.Edges?.map((edge) => `${edge.SourceId} ${edge.DestinationId}`),
  ).toEqual(['trigger:begin first', 'first trigger:then', 'trigger:then second_job']);
  expect(
    (await pagesOf((paging) => glue.listTriggers(paging))).flatMap(
      ({ TriggerNames }) => TriggerNames,
    ),
  ).toEqual(['begin', 'daily', 'then']);
  expect((await glue.getTriggers({ DependentJobName: 'second job' })).Triggers).toMatchObject([
    { Name: 'then', WorkflowName, Predicate },
  ]);

  const { RunId = '' } = await glue.startWorkflowRun({ Name: WorkflowName });
  const run = { Name: WorkflowName, RunId };
  expect(await refusalOf(glue.startWorkflowRun(run))).toMatch(/^ConcurrentRunsExceededException/);
  await daemon.ended(RunId);
  const { Run } = await glue.getWorkflowRun({ ...run, IncludeGraph: true });
  expect(Run).toMatchObject({
    Status: 'COMPLETED',
    Statistics: { TotalActions: 2, SucceededActions: 1, FailedActions: 1 },
  });
  const NodeIds = Run?.Graph?.Nodes?.flatMap(({ UniqueId = '', JobDetails }) =>
    JobDetails?.JobRuns?.[0]?.JobRunState === 'FAILED' ? UniqueId : [],
  );
  await glue.putWorkflowRunProperties({ ...run, RunProperties: { mood: 'good' } });
  expect((await glue.getWorkflowRunProperties(run)).RunProperties).toEqual({ mood: 'good' });
  expect(
    (await daemon.ended((await glue.resumeWorkflowRun({ ...run, NodeIds })).RunId ?? '')).state,
  ).toBe('succeeded');
  expect(await refusalOf(glue.stopWorkflowRun(run))).toMatch(/^IllegalWorkflowStateException/);
  await glue.startTrigger({ Name: 'begin' });
  await glue.stopWorkflowRun({
    Name: WorkflowName,
    RunId: (await glue.getWorkflowRuns({ Name: WorkflowName })).Runs?.[0]?.WorkflowRunId,
  });
  await lastRun(daemon, WorkflowName);
  const runs = await pagesOf((paging) => glue.getWorkflowRuns({ Name: WorkflowName, ...paging }));
  expect(runs.map(({ Runs }) => [Runs?.[0]?.Status, Runs?.[0]?.PreviousRunId])).toEqual([
    ['STOPPED', undefined],
    ['COMPLETED', RunId],
    ['COMPLETED', undefined],
  ]);

  await glue.deleteTrigger({ Name: 'then' });
  expect(
    Object.keys((await daemon.api<{ nodes: object }>('GET', '/workflows/flow')).nodes),
  ).toEqual(['first']);
  expect(await pagesOf((paging) => glue.listWorkflows(paging))).toHaveLength(2);
  await glue.deleteWorkflow({ Name: WorkflowName });
  expect(
    (await glue.batchGetWorkflows({ Names: [WorkflowName, 'spare'] })).MissingWorkflows,
  ).toEqual([WorkflowName]);
  expect((await glue.batchGetTriggers({ TriggerNames: ['begin', Name] })).TriggersNotFound).toEqual(
    ['begin'],
  );
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('workflows')).toEqual([]);
});
