import type { DataQualityResult, DataSource } from '@aws-sdk/client-glue';
import {
  namespaceText,
  parseTableName,
  type TableName,
  tableNameText,
} from '../../../catalog/format/table-name.js';
import type { RunRow } from '../../../catalog/store/schema.js';
import { defined, groupBy, mapParallel } from '../../../config/collections.js';
import { rulesOf } from '../../../jobs/quality/grammar.js';
import { requireMayStop, requireShownRun } from '../../auth/run-access.js';
import { type Definition, listDefinitions } from '../../definitions/store.js';
import { startCheck } from '../../runs/quality-runs.js';
import { runToJson, taskOf } from '../../runs/run-records.js';
import { findEach, notFound } from './errors.js';
import { declare, keep, keptOn, on, pageOfTagged, shownDefinition, undeclare } from './kept.js';
import { type OnTable, tableNameOf } from './names.js';
import {
  type Call,
  invalid,
  type Operations,
  seconds,
  unsupported,
  type Wire,
} from './operation.js';
import { pageOfRuns } from './paging.js';
import { factsOf, JOB_STATES, onRun, requireRunOf, stateIn } from './run-states.js';

const kind = 'ruleset';

const onTable = ({ namespace, name }: TableName): OnTable => ({
  DatabaseName: namespaceText(namespace),
  TableName: name,
});

const nameOf = (call: Call, { DatabaseName, TableName }: OnTable) =>
  tableNameOf(call, DatabaseName, TableName);

function tableIn(
  call: Call,
  { GlueTable, DataQualityGlueTable }: Wire<DataSource>,
): Promise<TableName> {
  const table = GlueTable ?? DataQualityGlueTable;
  if (!table) throw invalid('A DataSource needs a GlueTable');
  if (DataQualityGlueTable?.PreProcessingQuery ?? Object.keys(table.AdditionalOptions ?? {})[0])
    throw unsupported('a filter on the table to check; give its rules a where clause');
  return nameOf(call, table);
}

async function rulesetToGlue({ db }: Call, stored: Definition<typeof kind>) {
  const { description, rules, table } = stored.spec;
  return {
    ...(await keptOn<{ CreatedOn: number }>(db, on(stored))),
    name: stored.name,
    Name: stored.name,
    Description: description,
    Ruleset: rules,
    RuleCount: rulesOf(rules).length,
    TargetTable: table === undefined ? undefined : onTable(parseTableName(table)),
    LastModifiedOn: stored.updatedAtMs / 1000,
  };
}

/** One for each ruleset of a check, and for each node of a job that checks its rows. */
function resultsOf(run: RunRow): Wire<DataQualityResult>[] {
  const task = taskOf(run);
  const byNode = groupBy(
    task.kind === 'preview' ? [] : (runToJson(run).details?.quality ?? []),
    ({ node }) => node,
  );
  return [...byNode].map(([node, outcomes], index) => ({
    ...factsOf(run),
    ...(task.kind === 'quality'
      ? {
          RulesetName: node,
          RulesetEvaluationRunId: run.id,
          DataSource: { GlueTable: onTable(task.table) },
        }
      : { EvaluationContext: node, JobName: run.target, JobRunId: run.id }),
    ResultId: `dqresult-${run.id}-${index}`,
    Score: outcomes.filter(({ outcome }) => outcome === 'passed').length / outcomes.length,
    RuleResults: outcomes.map(({ rule, outcome, reason, metrics }, place) => ({
      Name: `Rule_${place + 1}`,
      Description: rule,
      EvaluatedRule: rule,
      Result: outcome === 'passed' ? 'PASS' : 'FAIL',
      EvaluationMessage: reason ?? undefined,
      EvaluatedMetrics: metrics as Record<string, number>,
    })),
  }));
}

async function requireResult({ db, access }: Call, id: string): Promise<Wire<DataQualityResult>> {
  const run = await requireShownRun(db, access, id.split('-')[1] ?? id);
  const result = resultsOf(run).find(({ ResultId }) => ResultId === id);
  if (result) return result;
  throw notFound(`result ${id}`);
}

function checkToGlue(run: RunRow) {
  const task = taskOf(run);
  const facts = factsOf(run);
  return {
    ...facts,
    ...(task.kind === 'quality' && {
      DataSource: { GlueTable: onTable(task.table) },
      RulesetNames: task.rulesets.map(({ name }) => name),
    }),
    RunId: run.id,
    Status: stateIn(JOB_STATES, run),
    ErrorString: facts.ErrorMessage,
    ResultIds: resultsOf(run).flatMap(({ ResultId }) => ResultId ?? []),
  };
}

async function runFilterOf(
  call: Call,
  {
    DataSource,
    StartedAfter,
    StartedBefore,
  }: { DataSource?: Wire<DataSource>; StartedAfter?: number; StartedBefore?: number },
) {
  const [sinceMs, beforeMs] = [StartedAfter, StartedBefore].map(
    (time) => time && Math.round(time * 1000),
  );
  return {
    sinceMs,
    beforeMs,
    ...(DataSource && { kind: 'quality', target: tableNameText(await tableIn(call, DataSource)) }),
  };
}

const isBetween = (time = 0, after = -Infinity, before = Infinity) => time > after && time < before;

export const DATA_QUALITY_OPERATIONS: Operations = {
  async CreateDataQualityRuleset(
    { Name, Description, Ruleset, TargetTable, Tags, DataQualitySecurityConfiguration },
    call,
  ) {
    const spec = {
      description: Description,
      rules: Ruleset,
      table: TargetTable && tableNameText(await nameOf(call, TargetTable)),
    };
    const given = { Tags, DataQualitySecurityConfiguration, CreatedOn: seconds(Date.now()) };
    await declare(call, { kind, name: Name }, { spec, given, isNew: true });
    return { Name };
  },

  async UpdateDataQualityRuleset({ Name, Description, Ruleset }, call) {
    const stored = await shownDefinition(call, kind, Name);
    const spec = { ...stored.spec, ...defined({ description: Description, rules: Ruleset }) };
    await declare(call, { kind, name: Name }, { spec, given: await keptOn(call.db, on(stored)) });
    return { Name, Description: spec.description, Ruleset: spec.rules };
  },

  GetDataQualityRuleset: async ({ Name }, call) =>
    rulesetToGlue(call, await shownDefinition(call, kind, Name)),

  async ListDataQualityRulesets({ Filter: wanted = {}, ...input }, call) {
    const all = await mapParallel(await listDefinitions(call.db, kind), 4, (each) =>
      rulesetToGlue(call, each),
    );
    const table =
      wanted.TargetTable && JSON.stringify(onTable(await nameOf(call, wanted.TargetTable)));
    const matching = all.filter(
      ({ Name, Description = '', TargetTable, CreatedOn, LastModifiedOn }) =>
        Name.includes(wanted.Name ?? '') &&
        Description.includes(wanted.Description ?? '') &&
        (!table || JSON.stringify(TargetTable) === table) &&
        isBetween(CreatedOn, wanted.CreatedAfter, wanted.CreatedBefore) &&
        isBetween(LastModifiedOn, wanted.LastModifiedAfter, wanted.LastModifiedBefore),
    );
    const { items: Rulesets, NextToken } = await pageOfTagged(call, kind, matching, input);
    return { Rulesets, NextToken };
  },

  DeleteDataQualityRuleset: ({ Name: name }, call) => undeclare(call, { kind, name }),

  async StartDataQualityRulesetEvaluationRun(input, call) {
    call.access.require('run-jobs');
    const others = await mapParallel(
      Object.entries(input.AdditionalDataSources ?? {}),
      1,
      async ([alias, source]) => [alias, tableNameText(await tableIn(call, source))] as const,
    );
    const { id: RunId } = await startCheck(call, call.access, {
      rulesets: input.RulesetNames,
      table: await tableIn(call, input.DataSource),
      references: Object.fromEntries(others),
      timeoutMs: input.Timeout && input.Timeout * 60_000,
    });
    await keep(call.db, onRun(RunId), input);
    return { RunId };
  },

  async GetDataQualityRulesetEvaluationRun({ RunId }, call) {
    const run = await requireRunOf(call, 'quality', RunId);
    return { ...(await keptOn(call.db, onRun(RunId))), ...checkToGlue(run) };
  },

  async CancelDataQualityRulesetEvaluationRun({ RunId }, call) {
    requireMayStop(call.access, await requireRunOf(call, 'quality', RunId));
    await call.runs.stop(RunId);
  },

  async ListDataQualityRulesetEvaluationRuns({ Filter, ...paging }, call) {
    const ruleset = Filter?.RulesetName;
    const isWanted = (run: RunRow) =>
      ruleset === undefined || checkToGlue(run).RulesetNames?.includes(ruleset) === true;
    const { items, NextToken } = await pageOfRuns(
      call,
      { ...(await runFilterOf(call, Filter ?? {})), kind: 'quality' },
      paging,
      isWanted,
    );
    return { NextToken, Runs: items.map(checkToGlue) };
  },

  GetDataQualityResult: ({ ResultId }, call) => requireResult(call, ResultId),

  async BatchGetDataQualityResult({ ResultIds }, call) {
    const { found: Results, missing: ResultsNotFound } = await findEach(ResultIds, (id) =>
      requireResult(call, id),
    );
    return { Results, ResultsNotFound };
  },

  /** MaxResults counts runs, each of which may have several results. */
  async ListDataQualityResults({ Filter = {}, ...paging }, call) {
    const filter = {
      ...(await runFilterOf(call, Filter)),
      ...(Filter.JobName && { kind: 'job', target: Filter.JobName }),
    };
    const { items, NextToken } = await pageOfRuns(
      call,
      filter,
      paging,
      (run) => (Filter.JobRunId ?? run.id) === run.id && resultsOf(run).length > 0,
    );
    return { NextToken, Results: items.flatMap(resultsOf) };
  },
};
