import { Engine } from '../../catalog/engine/engine.js';
import { requireSupported } from '../../catalog/engine/engine-types.js';
import { partitionKey } from '../../catalog/format/content-file.js';
import { partitionText } from '../../catalog/format/partition-values.js';
import { ALWAYS, type Predicate } from '../../catalog/format/predicate.js';
import { currentSchema, headOf } from '../../catalog/format/table-metadata.js';
import { targetFileBytes } from '../../catalog/format/table-properties.js';
import { compileFilter } from '../../catalog/sql/pushed-filters.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { requireReadable } from '../../catalog/table/scan/file-sources.js';
import { planScan, type ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';
import { counted, type Report, someLines } from '../../config/report.js';
import { formatSize, parseDuration, parseSize } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';
import type { OptimizerOptions } from '../option-list.js';
import { clusteringOf } from './clustering.js';
import { type CommitOutcome, commitRewrites } from './commit-rewrites.js';
import { danglingDeletes } from './dangling-deletes.js';
import { bytesOf } from './file-sizes.js';
import { type CompactionRules, type FileGroup, planGroups } from './plan-compaction.js';
import { rewriteGroup, type RewrittenGroup } from './rewrite-group.js';
import { goesToSpark, rewriteOnSpark } from './spark-rewrite.js';
import { spreadGroups } from './spread-groups.js';

type Options = OptimizerOptions<'compaction'>;

export interface CompactionPlan {
  readonly table: LoadedTable;
  readonly options: Options;
  readonly rules: CompactionRules;
  readonly filter: Predicate;
  /** Every data file that was considered. */
  readonly tasks: readonly ScanTask[];
  readonly groups: readonly FileGroup[];
  readonly danglingDeletes: number;
}

const SCHEDULED_MIN_FILES = 100;
const MAX_PASSES = 4;

async function plan(context: OptimizerContext, options: Options): Promise<CompactionPlan> {
  const { table, storage, schedule, engineOptions } = context;
  const { metadata } = table;
  const { fields } = currentSchema(metadata);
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
  const { tasks, deleteFiles } = await planScan(storage, metadata, headOf(metadata), filter);
  const groups = planGroups(metadata, tasks, rules);
  if (groups.length > 0) requireSupported(fields);
  requireReadable(
    groups.flatMap((group) => group.tasks.flatMap((task) => [task, ...task.deletes])),
  );
  const dangling = where ? [] : danglingDeletes(metadata, tasks, deleteFiles);
  return { table, options, rules, filter, tasks, groups, danglingDeletes: dangling.length };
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
    notes: goesToSpark(planned) ? ['Spark would do it, and choose its own groups'] : undefined,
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

/** Rewrites groups side by side, and commits what is finished now and then and on failure. */
async function runPass(context: OptimizerContext, engine: Engine, pass: CompactionPlan) {
  const { table, groups, rules, options } = pass;
  const data = { ...context, engine };
  const everyMs = parseDuration(options.commitEvery ?? '30s');
  const outcomes: CommitOutcome[] = [];
  const finished: RewrittenGroup[] = [];
  let [committedAtMs, done] = [Date.now(), 0];
  const commit = async () => {
    committedAtMs = Date.now();
    outcomes.push(await commitRewrites(data, table, finished.splice(0)));
  };
  // A sort that spills needs all the memory there is.
  const spills = (group: FileGroup) => bytesOf(group.tasks) * 32 > engine.memoryLimitBytes;
  const width = rules.clustering && groups.some(spills) ? 1 : 2;
  const here = (group: FileGroup) =>
    rewriteGroup(data, table.metadata, group, { ...options, ...rules });
  try {
    await spreadGroups(context, pass, width, here, async (rewritten) => {
      finished.push(rewritten);
      context.progress(`Rewrote ${++done} of ${counted(groups.length, 'group')}`);
      if (Date.now() - committedAtMs >= everyMs) await commit();
    });
  } finally {
    if (finished.length > 0 || groups.length === 0) await commit();
  }
  return outcomes;
}

/** Sizes are only known once written, so a run looks again at the partitions it has touched. */
async function nextPass(
  context: OptimizerContext,
  last: CompactionPlan,
  outcomes: CommitOutcome[],
) {
  const table = await context.catalog.loadTable(last.table.name);
  const { metadata } = table;
  const overtaken = outcomes.flatMap((outcome) => outcome.overtaken);
  const outputs = outcomes.flatMap(({ landed }) => landed.flatMap((group) => group.outputs));
  const retried = overtaken.flatMap(({ tasks }) => tasks.map(({ file }) => file));
  const touched = new Set([...outputs, ...retried].map(partitionKey));
  const known = new Set(
    [...last.tasks.map(({ file }) => file), ...outputs].map(({ path }) => path),
  );
  const now = await planScan(context.storage, metadata, headOf(metadata));
  const tasks = now.tasks.filter(
    ({ file }) => known.has(file.path) && touched.has(partitionKey(file)),
  );
  const rules: CompactionRules = {
    ...last.rules,
    minInputFiles: 2,
    // Deletes that arrived since are the next run's work.
    minDeleteFiles: overtaken.length > 0 ? last.rules.minDeleteFiles : Infinity,
    oldSpecs: overtaken.length > 0 ? 'keep' : 'merge',
  };
  const usable = metadata.tableUuid === last.table.metadata.tableUuid;
  return { ...last, table, rules, tasks, groups: usable ? planGroups(metadata, tasks, rules) : [] };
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
  if (first.groups.length + first.danglingDeletes === 0) return describe(first);
  if (goesToSpark(first)) return rewriteOnSpark(context, first);
  return Engine.with(context.engineOptions, context.signal, async (engine) => {
    const all: CommitOutcome[] = [];
    let pass = first;
    for (let count = 1; count === 1 || pass.groups.length > 0; count++) {
      const outcomes = await runPass(context, engine, pass);
      all.push(...outcomes);
      if (count === MAX_PASSES) break;
      pass = await nextPass(context, pass, outcomes);
    }
    return reportOf(first, all);
  });
}

export const compaction: Optimizer<Options, CompactionPlan> = { plan, describe, run };
