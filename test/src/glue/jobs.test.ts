import type { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf, pagesOf, refusalOf } from '../../support/glue.js';
import { createJob, NOT_FOUND, Role, script, unexercised } from './fixtures.js';

let daemon: TestDaemon;
let glue: Glue;
beforeAll(async () => {
  exercised.clear();
  daemon = await TestDaemon.start();
  glue = glueOf(daemon);
  await glue.createConnection({
    ConnectionInput: { Name: 'vpc', ConnectionType: 'NETWORK', ConnectionProperties: {} },
  });
});
afterAll(() => daemon.close());

test('a job runs the script that is at its location now, with bookmarks on request', async () => {
  const [JobName, DefaultArguments] = [
    'copy',
    { '--from': daemon.dir.at('in'), '--job-bookmark-option': 'job-bookmark-enable' },
  ];
  const given = {
    DefaultArguments,
    WorkerType: 'G.1X',
    NumberOfWorkers: 4,
    Timeout: 5,
    Connections: { Connections: ['vpc'] },
  };
  await createJob(daemon, JobName, 'throw new Error("old")', { ...given, Tags: { team: 'a' } });
  script(
    daemon,
    JobName,
    `await job.read.csv(job.arg('from'), { bookmark: 'in' }).evaluateDataQuality('Rules = [ RowCount > 0 ]', { label: 'check' }).get('rows').writeTo(job.arg('to'));`,
  );
  daemon.dir.write('in/a.csv', 'id\n1\n2\n');
  expect((await glue.getJob({ JobName })).Job).toMatchObject({ ...given, Role });
  expect(
    await refusalOf(createJob(daemon, 'copy2', '').then(() => createJob(daemon, 'copy2', ''))),
  ).toMatch(/^AlreadyExistsException/);
  const { JobRunId: RunId = '' } = await glue.startJobRun({
    JobName,
    Arguments: { '--to': 'ns.t' },
  });
  expect(await refusalOf(glue.startJobRun({ JobName }))).toMatch(
    /^ConcurrentRunsExceededException/,
  );
  const { JobRunId: queued = '' } = await glue.startJobRun({ JobName, JobRunQueuingEnabled: true });
  expect(await glue.batchStopJobRun({ JobName, JobRunIds: [queued, 'none'] })).toMatchObject({
    SuccessfulSubmissions: [{ JobRunId: queued }],
    Errors: [{ JobRunId: 'none' }],
  });
  await daemon.ended(RunId);
  expect((await glue.getJobRun({ JobName, RunId })).JobRun).toMatchObject({
    JobRunState: 'SUCCEEDED',
    Arguments: { '--to': 'ns.t' },
    WorkerType: 'G.1X',
    Timeout: 5,
  });
  expect(await refusalOf(glue.getJobRun({ JobName: 'copy2', RunId }))).toMatch(NOT_FOUND);
  const runs = await pagesOf((paging) => glue.getJobRuns({ JobName, ...paging }));
  expect([
    runs.map(({ JobRuns }) => JobRuns?.[0]?.JobRunState),
    await daemon.sql('SELECT count(*) AS n FROM ns.t'),
  ]).toEqual([['STOPPED', 'SUCCEEDED'], [{ n: '2' }]]);
  expect((await glue.getJobBookmark({ JobName })).JobBookmarkEntry).toMatchObject({
    RunId,
    Version: 1,
  });
  await glue.resetJobBookmark({ JobName });
  expect(await refusalOf(glue.getJobBookmark({ JobName }))).toMatch(NOT_FOUND);

  await glue.updateJob({
    JobName: 'copy2',
    JobUpdate: { Role, MaxRetries: 2, Command: { ScriptLocation: script(daemon, 'other', '') } },
  });
  expect(await daemon.api('GET', '/jobs/copy2')).toMatchObject({
    maxRetries: 2,
    fileName: 'other.js',
    bookmarks: 'disable',
  });
  expect([
    (await pagesOf((paging) => glue.getJobs(paging))).length,
    (await glue.listJobs({ Tags: { team: 'a' } })).JobNames,
  ]).toEqual([2, ['copy']]);
  for (let time = 0; time < 2; time++) await glue.deleteJob({ JobName: 'copy2' });
  expect(await glue.batchGetJobs({ JobNames: ['copy', 'copy2'] })).toMatchObject({
    Jobs: [{ Name: 'copy' }],
    JobsNotFound: ['copy2'],
  });
  const ScriptLocation = `file://${daemon.dir.write('etl.py', 'import sys\nfrom awsglue.transforms import *\n')}`;
  expect(
    await refusalOf(glue.createJob({ Name: 'etl', Role, Command: { ScriptLocation } })),
  ).toMatch(/imports awsglue, which runs only on AWS/);
});

test("rulesets check a table, and a job's checks are results too", async () => {
  const [Name, GlueTable] = ['rules', { DatabaseName: 'ns', TableName: 't' }];
  expect(await refusalOf(glue.createDataQualityRuleset({ Name, Ruleset: 'Rules = [' }))).toMatch(
    /^InvalidInputException/,
  );
  for (const each of [Name, 'more'])
    await glue.createDataQualityRuleset({
      Name: each,
      Ruleset: 'Rules = [ RowCount > 0 ]',
      TargetTable: GlueTable,
    });
  const Ruleset = 'Rules = [ IsUnique "id", ColumnValues "id" > 1 ]';
  await glue.updateDataQualityRuleset({ Name, Ruleset });
  expect(await glue.getDataQualityRuleset({ Name })).toMatchObject({
    Ruleset,
    TargetTable: GlueTable,
  });
  const pages = await pagesOf((paging) =>
    glue.listDataQualityRulesets({ Filter: { TargetTable: GlueTable }, ...paging }),
  );
  expect(pages.map(({ Rulesets }) => Rulesets?.[0]?.RuleCount)).toEqual([1, 2]);
  const start = () =>
    glue.startDataQualityRulesetEvaluationRun({
      DataSource: { GlueTable },
      Role,
      RulesetNames: [Name, 'more'],
    });
  const { RunId = '' } = await start();
  await daemon.ended(RunId);
  const { Status, ResultIds = [] } = await glue.getDataQualityRulesetEvaluationRun({ RunId });
  expect([Status, await glue.getDataQualityResult({ ResultId: ResultIds[0] })]).toMatchObject([
    'SUCCEEDED',
    { Score: 0.5, RulesetName: Name, RuleResults: [{ Result: 'PASS' }, { Result: 'FAIL' }] },
  ]);
  expect(await glue.batchGetDataQualityResult({ ResultIds: [...ResultIds, 'x'] })).toMatchObject({
    Results: [{ Score: 0.5 }, { Score: 1 }],
    ResultsNotFound: ['x'],
  });
  const results = await pagesOf((paging) => glue.listDataQualityResults(paging));
  expect(results.map(({ Results = [] }) => Results.map(({ JobName }) => JobName))).toEqual([
    [undefined, undefined],
    ['copy'],
  ]);
  const second = await start();
  await glue.cancelDataQualityRulesetEvaluationRun({ RunId: second.RunId });
  await daemon.ended(second.RunId ?? '');
  expect(
    (
      await glue.listDataQualityRulesetEvaluationRuns({ Filter: { DataSource: { GlueTable } } })
    ).Runs?.map((run) => run.Status),
  ).toEqual(['STOPPED', 'SUCCEEDED']);
  expect(await daemon.attempt('ruleset', 'run', Name)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('1 of 2 rules passed') as string,
  });
  await glue.deleteDataQualityRuleset({ Name });
  expect(await refusalOf(start())).toMatch(NOT_FOUND);
});

test('every operation of these groups has been exercised', () => {
  expect(unexercised('jobs')).toEqual([]);
});
