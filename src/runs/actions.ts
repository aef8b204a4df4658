import { parseTableName, type TableName } from '../../catalog/format/table-name.js';
import { findEntry } from '../../catalog/service/entries.js';
import type { JobRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { parseDuration } from '../../config/units.js';
import { findJob, settingsOf } from '../../jobs/definitions.js';
import type { Action } from '../../jobs/workflows/specs.js';
import type { OptimizerKind } from '../../optimizers/option-list.js';
import { layOver } from '../../optimizers/options.js';
import { listPolicies, type MaintainedTable, policyFinder } from '../../optimizers/policies.js';
import { findDefinition } from '../definitions/store.js';
import { BOOKMARK_OPTION, bookmarksAskedBy } from './bookmark-option.js';
import type { NewRun } from './run-records.js';
import { usageOf } from './usage.js';

const NO_TIMEOUT_MS = parseDuration('36500d');

/** Unset where the daemon's own limit holds. */
export async function timeoutOf(db: Db, job?: JobRow, askedMs?: number) {
  const timeoutMs = job ? (await usageOf(db, job, askedMs)).timeoutMs : askedMs;
  return timeoutMs ?? (settingsOf(job).streaming ? NO_TIMEOUT_MS : undefined);
}

/** A run's options, laid over those of the table's policy. */
export async function optionsOverPolicy(
  db: Db,
  table: MaintainedTable,
  kind: OptimizerKind,
  given: Record<string, unknown>,
): Promise<object> {
  const policy = policyFinder(await listPolicies(db))(table, kind);
  return layOver(policy?.enabled ? policy.options : {}, given);
}

type Planned = Omit<NewRun, 'timeoutMs'> & { timeoutMs?: number };

async function optimizerRun(
  db: Db,
  kind: OptimizerKind,
  name: TableName,
  given: Record<string, unknown> = {},
): Promise<Planned> {
  const tableId = (await findEntry(db, name))?.id;
  const options = await optionsOverPolicy(
    db,
    { id: tableId ?? '', catalog: '', name },
    kind,
    given,
  );
  return { task: { kind, table: name, options }, tableId };
}

async function plan(db: Db, action: Action, args: Record<string, string>): Promise<Planned> {
  const msOf = (text?: string) => (text === undefined ? undefined : parseDuration(text));
  if (action.job !== undefined) {
    const job = await findJob(db, action.job);
    const { defaultArgs, fixedArgs, bookmarks, streaming } = settingsOf(job);
    // The same arguments go to many jobs, so one that a job has fixed is passed over.
    const task = {
      kind: 'job',
      name: action.job,
      args: { ...defaultArgs, ...args, ...fixedArgs },
      bookmarks: BOOKMARK_OPTION in fixedArgs ? bookmarks : (bookmarksAskedBy(args) ?? bookmarks),
      streaming,
    } as const;
    return { task, timeoutMs: await timeoutOf(db, job, msOf(action.timeout)) };
  }
  if (action.crawler !== undefined) {
    const crawler = await findDefinition(db, 'crawler', action.crawler);
    return {
      task: { kind: 'crawler', name: action.crawler },
      timeoutMs: msOf(crawler?.spec.timeout),
    };
  }
  if (action.workflow === undefined)
    return optimizerRun(
      db,
      action.optimizer as OptimizerKind,
      parseTableName(action.table ?? ''),
      action.options,
    );
  const workflow = await findDefinition(db, 'workflow', action.workflow);
  return {
    task: { kind: 'workflow', name: action.workflow, args },
    timeoutMs: msOf(workflow?.spec.timeout) ?? NO_TIMEOUT_MS,
  };
}

/** It never throws for something that is missing: the run fails for that, where people can see it. */
export async function runOfAction(
  db: Db,
  action: Action,
  args: Record<string, string>,
  runTimeout: number,
): Promise<NewRun> {
  const { timeoutMs = runTimeout, ...run } = await plan(db, action, args);
  return {
    ...run,
    timeoutMs:
      action.timeout === undefined || action.job !== undefined
        ? timeoutMs
        : parseDuration(action.timeout),
  };
}
