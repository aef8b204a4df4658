import { Engine } from '../../catalog/engine/engine.js';
import { requireSupported } from '../../catalog/engine/engine-types.js';
import { sqlFields } from '../../catalog/engine/sql-names.js';
import { requireUnencrypted } from '../../catalog/format/encryption.js';
import { partitionText } from '../../catalog/format/partition-values.js';
import { ALWAYS, type Predicate } from '../../catalog/format/predicate.js';
import { headOf } from '../../catalog/format/table-metadata.js';
import { targetFileBytes } from '../../catalog/format/table-properties.js';
import { compileFilter } from '../../catalog/sql/pushed-filters.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { planScan, type ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';
import { counted, type Report, someLines } from '../../config/report.js';
import { formatSize, parseSize } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';
import type { OptimizerOptions } from '../option-list.js';
import { clusteringOf } from './clustering.js';
import type { CommitOutcome } from './commit-rewrites.js';
import { danglingDeletes } from './dangling-deletes.js';
import {
  type Failure,
  failureText,
  requireNoFailures,
  unsupportedFiles,
  withoutFailed,
} from './failures.js';
import { bytesOf } from './file-sizes.js';
import { runPasses } from './passes.js';
import { type CompactionRules, type FileGroup, planGroups } from './plan-compaction.js';
import { goesToSpark, rewriteOnSpark } from './spark-rewrite.js';

type Options = OptimizerOptions<'compaction'>;

export interface CompactionPlan {
  readonly table: LoadedTable;
  readonly options: Options;
  readonly rules: CompactionRules;
  readonly filter: Predicate;
  /** Every data file that was considered. */
  readonly tasks: readonly ScanTask[];
  readonly groups: readonly FileGroup[];
  /** Files that call for a rewrite and that Firn cannot read. */
  readonly unsupported: readonly Failure[];
  readonly danglingDeletes: number;
}

const SCHEDULED_MIN_FILES = 100;

async function plan(context: OptimizerContext, options: Options): Promise<CompactionPlan> {
  const { table, storage, schedule, engineOptions } = context;
  const { metadata } = table;
  const fields = sqlFields(metadata);
  const { where, targetFileSize, minInputFiles } = options;
  const filter = where ? (await compileFilter(engineOptions, fields, where)).predicate : ALWAYS;
  const rules: CompactionRules = {
    targetBytes: targetFileSize ? parseSize(targetFileSize) : targetFileBytes(metadata),
    minInputFiles: minInputFiles ?? (schedule ? SCHEDULED_MIN_FILES : 2),
    minDeleteFiles: options.minDeleteFiles ?? 1,
    clustering: clusteringOf(metadata, options),
    clusterAll: !schedule && minInputFiles === undefined,
    oldSpecs: options.repartition ? 'repartition' : 'merge',
  };
  const scan = await planScan(storage, metadata, headOf(metadata), filter);
  const wanted = planGroups(metadata, scan.tasks, rules);
  if (wanted.length > 0) {
    requireUnencrypted(metadata);
    requireSupported(fields);
  }
  const unsupported = unsupportedFiles(wanted.flatMap((group) => group.tasks));
  const tasks = withoutFailed(scan.tasks, unsupportedFiles(scan.tasks));
  const groups = tasks.length < scan.tasks.length ? planGroups(metadata, tasks, rules) : wanted;
  const dangling = where ? 0 : danglingDeletes(metadata, scan.tasks, scan.deleteFiles).length;
  return { table, options, rules, filter, tasks, groups, unsupported, danglingDeletes: dangling };
}

function describe(planned: CompactionPlan): Report {
  const { table, groups, danglingDeletes: dangling } = planned;
  const tasks = groups.flatMap((group) => group.tasks);
  const filesText = (some: readonly ScanTask[]) =>
    `${counted(some.length, 'file')} (${formatSize(bytesOf(some))})`;
  const work = [
    ...(groups.length > 0
      ? [`rewrite ${filesText(tasks)} in ${counted(groups.length, 'group')}`]
      : []),
    ...(dangling > 0 ? [`remove ${counted(dangling, 'unused delete file')}`] : []),
  ];
  return {
    summary: work.length > 0 ? `Would ${work.join(' and ')}` : 'Nothing to compact',
    notes: goesToSpark(planned)
      ? ['Spark would do it, and choose its own groups']
      : someLines(planned.unsupported, failureText),
    steps: someLines(groups, ({ place, tasks: files }) => {
      const name = place ? partitionText(table.metadata, place) || 'the table' : 'older specs';
      return `${name}: ${filesText(files)}`;
    }),
    metrics: {
      groups: groups.length,
      filesRewritten: tasks.length,
      bytesRewritten: bytesOf(tasks),
    },
  };
}

function reportOf(first: CompactionPlan, outcomes: readonly CommitOutcome[]): Report {
  const landed = outcomes.flatMap((outcome) => outcome.landed);
  const [taken, made] = [landed.flatMap(({ tasks }) => tasks), landed.flatMap((g) => g.outputs)];
  const [takenPaths, madePaths] = [taken.map(({ file }) => file), made].map(
    (files) => new Set(files.map(({ path }) => path)),
  );
  const inputs = taken.filter(({ file }) => !madePaths?.has(file.path));
  const outputs = made.filter(({ path }) => !takenPaths?.has(path));
  const metrics = {
    groups: landed.length,
    groupsJoined: landed.filter(({ joined }) => joined).length,
    groupsOvertaken: sumOf(outcomes, ({ overtaken }) => overtaken.length),
    filesRewritten: inputs.length,
    bytesRewritten: bytesOf(inputs),
    filesWritten: outputs.length,
    bytesWritten: sumOf(outputs, (file) => file.sizeBytes),
    deleteFilesRemoved: sumOf(outcomes, (outcome) => outcome.deleteFilesRemoved),
    deleteFilesCarried: sumOf(outcomes, (outcome) => outcome.deleteFilesAdded),
  };
  const before = `${counted(inputs.length, 'file')} (${formatSize(metrics.bytesRewritten)})`;
  const after = `${counted(outputs.length, 'file')} (${formatSize(metrics.bytesWritten)})`;
  const { deleteFilesRemoved: removed, groupsOvertaken: overtaken } = metrics;
  const deletes = removed > 0 ? ` and removed ${counted(removed, 'delete file')}` : '';
  return {
    summary: `Rewrote ${before} as ${after}${deletes}`,
    steps: describe(first).steps,
    notes:
      overtaken > 0 ? [`Other writers changed the files of ${counted(overtaken, 'group')}`] : [],
    metrics,
  };
}

async function run(context: OptimizerContext, first: CompactionPlan): Promise<Report> {
  if (goesToSpark(first)) return rewriteOnSpark(context, first);
  if (first.groups.length + first.danglingDeletes === 0) {
    requireNoFailures(first.unsupported);
    return describe(first);
  }
  const { outcomes, failures } = await Engine.with(
    context.engineOptions,
    context.signal,
    (engine) => runPasses(context, engine, first),
  );
  const report = reportOf(first, outcomes);
  const done = outcomes.some(({ landed }) => landed.length > 0) ? report.summary : undefined;
  requireNoFailures([...first.unsupported, ...failures], done);
  return report;
}

export const compaction: Optimizer<Options, CompactionPlan> = { plan, describe, run };
