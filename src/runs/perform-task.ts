import { mkdir, realpath } from 'node:fs/promises';
import { Engine } from '../../catalog/engine/engine.js';
import { type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { connectCatalog } from '../../catalog/remote/connect.js';
import { openStorage } from '../../catalog/storage/open-storage.js';
import {
  bringInto,
  confinedStorage,
  guardedStorage,
} from '../../catalog/storage/wrapped-storage.js';
import { relocateTable } from '../../catalog/table/adopt/relocate.js';
import { discardFiles } from '../../catalog/table/write/discard-files.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError, required } from '../../config/errors.js';
import { counted, type Report } from '../../config/report.js';
import { loadFiles, writeOnce } from '../../jobs/load.js';
import type { RuleOutcome } from '../../jobs/frame/run-log.js';
import { checkTable } from '../../jobs/quality/ruleset.js';
import { type JobRun, runJob } from '../../jobs/run-job.js';
import type { WriteContext } from '../../jobs/table-writes.js';
import { performPart } from '../../optimizers/compaction/parts.js';
import { optimize } from '../../optimizers/optimize.js';
import { restoreOrphans } from '../../optimizers/orphans/orphans.js';
import { purgeTable } from '../../optimizers/purge.js';
import { helpersOf } from './compaction-helpers.js';
import { importJob } from './job-module.js';
import { runForeignJob, runSparkSql } from './other-runtimes.js';
import {
  performBlueprint,
  performConversion,
  performCrawl,
  testConnection,
} from './pipeline-tasks.js';
import { RunCatalog } from './run-catalog.js';
import type { Assignment, Firing } from './task.js';

async function registerMoved(
  context: WriteContext,
  catalog: RunCatalog,
  table: TableName,
  location: string,
) {
  const { metadataLocation, notes, written } = await relocateTable(context, location);
  try {
    await catalog.ensureNamespace(table.namespace);
    catalog.markLastCommit();
    await catalog.registerTable(table, metadataLocation);
  } catch (error) {
    if (error instanceof FirnError && error.status < 500)
      await discardFiles(context.storage, written);
    throw error;
  }
  const summary = `Registered ${tableNameText(table)} at ${metadataLocation}`;
  return { summary, notes, metrics: { filesWritten: written.length } };
}

/** With the folders that the engine is to be confined to, if it evaluates a user's expression. */
async function storageOf(assignment: Assignment, catalog: RunCatalog) {
  const { isFenced, tableFolders, engine } = assignment;
  const whole = openStorage(assignment.storage);
  const storage = isFenced ? guardedStorage(whole, (files) => catalog.clearFiles(files)) : whole;
  if (!tableFolders) return { storage };
  await mkdir(engine.tempDir, { recursive: true });
  const folders = [engine.tempDir, await realpath(engine.tempDir), ...tableFolders] as const;
  return { storage: confinedStorage(storage, folders), folders };
}

/** Does one run's work, in the worker's process. */
export async function performTask(
  assignment: Assignment,
  signal: AbortSignal,
  { progress, onDetails }: Pick<JobRun, 'progress' | 'onDetails'>,
): Promise<Report> {
  const { runId, task, engine: engineOptions, remoteCatalog } = assignment;
  const catalog = new RunCatalog(assignment);
  const { allowedLocations } = assignment.storage;
  const { storage, folders } = await storageOf(assignment, catalog);
  const base = { storage, engineOptions, allowedLocations, signal, progress };

  const writing = (work: (context: WriteContext) => Promise<Report>) =>
    Engine.with(engineOptions, signal, async (engine) => {
      if (folders) await engine.confineToFolders(folders);
      return work({ ...base, catalog, engine, beforeLastCommit: () => catalog.markLastCommit() });
    });
  const optimizing = async (name: TableName, schedule?: Firing) => {
    const owner = remoteCatalog ? await connectCatalog(remoteCatalog) : catalog;
    const times = { nowMs: assignment.startedAtMs, writingSinceMs: assignment.writingSinceMs };
    const own = !remoteCatalog && {
      helpers: helpersOf(catalog, assignment.helperSlots),
      spark: assignment.spark && ((sql: string) => runSparkSql(assignment, sql, {}, signal)),
    };
    const table = await owner.loadTable(name);
    const ownership = () => catalog.ownershipOf(table.metadata);
    return {
      ...base,
      ...times,
      ...own,
      schedule,
      table,
      catalog: Object.assign(owner, { ownership }),
    };
  };

  switch (task.kind) {
    case 'job':
    case 'preview': {
      if (task.workingDir) process.chdir(task.workingDir);
      if (/python|spark/.test(assignment.script?.runtime ?? ''))
        return runForeignJob(assignment, task.args, signal);
      const run = await importJob(
        task.name,
        required(assignment.jobCode, 'job code'),
        engineOptions.tempDir,
      );
      const how =
        task.kind === 'job'
          ? { bookmarks: task.bookmarks, profile: task.profile }
          : { bookmarks: 'disable' as const, previewRows: task.limit };
      const workflow = assignment.workflow && catalog.joined(assignment.workflow);
      const identity = { name: task.name, args: task.args, runId, progress, workflow };
      return writing((context) =>
        runJob(context, run, { ...identity, ...how, host: catalog, onDetails }),
      );
    }
    case 'quality':
      return writing(async (context) => {
        let outcomes: readonly RuleOutcome[] = [];
        await runJob(context, checkTable(tableNameText(task.table), task), {
          ...{ name: task.kind, args: {}, runId, progress, bookmarks: 'disable', host: catalog },
          onDetails(details) {
            outcomes = details.quality;
            onDetails?.(details);
          },
        });
        const rulesPassed = outcomes.filter(({ outcome }) => outcome === 'passed').length;
        return {
          summary: `${rulesPassed} of ${counted(outcomes.length, 'rule')} passed`,
          notes: outcomes.flatMap(({ rule, reason }) =>
            reason === null ? [] : `${rule}: ${reason}`,
          ),
          metrics: { rulesPassed, rulesFailed: outcomes.length - rulesPassed },
        };
      });
    case 'crawler':
      return writing((context) => performCrawl(context, catalog, task, progress));
    case 'convert':
      return writing((context) => performConversion(context, catalog, task));
    case 'connection-test':
      return testConnection(catalog, task.name, signal);
    case 'blueprint':
      return performBlueprint(catalog, task, assignment.jobCode ?? '', engineOptions.tempDir);
    case 'workflow':
      throw new FirnError('INTERNAL', "A workflow's run has no process");
    case 'load':
      return writing(async (context) => {
        // The copies go with the run's scratch folder.
        const files = await mapParallel(task.files, 4, async (file) => {
          const { paths } = file.path.startsWith('/')
            ? await bringInto([engineOptions.tempDir], { paths: [file.path], release() {} })
            : await storage.localize([file.path]);
          return { ...file, path: paths[0] ?? '' };
        });
        return loadFiles(context, task.table, files, task.options);
      });
    case 'compaction-part':
      return writing(async (context) => ({
        summary: `Rewrote ${counted(task.part.paths.length, 'file')} for the run ${task.of}`,
        metrics: {},
        result: await performPart(context, task.part),
      }));
    case 'delete':
      return writing((context) =>
        writeOnce(context, (writes) => writes.delete(task.table, task.where, task.branch)),
      );
    case 'update':
      return writing((context) =>
        writeOnce(context, (writes) =>
          writes.update(task.table, task.set, task.where, task.branch),
        ),
      );
    case 'add-files':
      return writing((context) =>
        writeOnce(context, (writes) => writes.addFiles(task.table, task.locations, task.branch)),
      );
    case 'register':
      return writing((context) => registerMoved(context, catalog, task.table, task.location));
    case 'purge':
      return purgeTable(base, tableNameText(task.table), task.metadataLocation, (table) =>
        catalog.ownershipOf(table),
      );
    case 'restore-orphans':
      return restoreOrphans(await optimizing(task.table), task);
    default:
      return optimize(await optimizing(task.table, task.firing), task.kind, task.options, task);
  }
}
