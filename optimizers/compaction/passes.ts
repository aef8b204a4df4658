import type { Engine } from '../../catalog/engine/engine.js';
import { withSqlNames } from '../../catalog/engine/sql-names.js';
import { partitionKey } from '../../catalog/format/content-file.js';
import { headOf } from '../../catalog/format/table-metadata.js';
import { listingsByPath } from '../../catalog/table/scan/listings.js';
import { planScan, type ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { hasCode } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { parseDuration } from '../../config/units.js';
import type { OptimizerContext } from '../optimizer.js';
import { type CommitOutcome, commitRewrites } from './commit-rewrites.js';
import type { CompactionPlan } from './compaction.js';
import { type Failure, findFailures, pathsOf, withoutFailed } from './failures.js';
import { bytesOf } from './file-sizes.js';
import { outputPlace } from './output-place.js';
import { type CompactionRules, type FileGroup, planGroups } from './plan-compaction.js';
import { rewriteGroup, type RewrittenGroup } from './rewrite-group.js';
import { spreadGroups } from './spread-groups.js';

export interface PassResult {
  readonly outcomes: CommitOutcome[];
  readonly failures: Failure[];
}

/** Every pass gains something, unless other writers overtake it. They could go on for ever. */
const MAX_PASSES = 16;
const MAX_OVERTAKEN_PASSES = 4;

/** A sort that spills needs all the memory there is. */
function lanesFor({ table, groups, rules }: CompactionPlan, engine: Engine): number {
  const sorts = rules.clustering !== undefined || table.metadata.defaultSortOrderId !== 0;
  const spills = (group: FileGroup) => bytesOf(group.tasks) * 32 > engine.memoryLimitBytes;
  return sorts && groups.some(spills) ? 1 : 2;
}

/** Rewrites groups side by side, and commits what is finished now and then and on failure. */
async function runPass(context: OptimizerContext, engine: Engine, pass: CompactionPlan) {
  const { table, groups, rules, options } = pass;
  const data = { ...context, engine };
  const named = withSqlNames(table.metadata);
  const everyMs = parseDuration(options.commitEvery ?? '30s');
  const result: PassResult = { outcomes: [], failures: [] };
  const finished: RewrittenGroup[] = [];
  const written = new Set<string>();
  let [committedAtMs, done] = [Date.now(), 0];
  const commit = async () => {
    committedAtMs = Date.now();
    result.outcomes.push(await commitRewrites(data, table, finished.splice(0), written));
  };
  const onRewritten = async (group: RewrittenGroup) => {
    finished.push(group);
    for (const { path } of group.outputs) written.add(path);
    context.progress(`Rewrote ${++done} of ${counted(groups.length, 'group')}`);
    if (Date.now() - committedAtMs >= everyMs) await commit();
  };

  /** Groups that may have run out of memory only because others were using it. */
  const crowdedOut: FileGroup[] = [];
  const rewrite = (alone: boolean) => async (group: FileGroup) => {
    try {
      return await rewriteGroup(data, named, group, { ...options, ...rules });
    } catch (error) {
      engine.signal.throwIfAborted();
      if (!alone && hasCode(error, 'LIMIT_EXCEEDED')) crowdedOut.push(group);
      else result.failures.push(...(await findFailures(data, named, group.tasks, error)));
      return undefined;
    }
  };
  try {
    const lanes = Math.min(lanesFor(pass, engine), Math.max(groups.length, 1));
    await spreadGroups(context, pass, lanes, rewrite(lanes === 1), onRewritten);
    await spreadGroups(context, { ...pass, groups: crowdedOut }, 1, rewrite(true), onRewritten);
  } finally {
    if (finished.length > 0 || groups.length === 0) await commit();
  }
  return result;
}

/**
 * Sizes are only known once written, so a run looks again at the partitions it has touched. It also
 * tries again with the files of groups that were overtaken, or that held a file that failed.
 */
async function nextPass(context: OptimizerContext, last: CompactionPlan, result: PassResult) {
  const table = await context.catalog.loadTable(last.table.name);
  const { metadata } = table;
  const overtaken = result.outcomes.flatMap((outcome) => outcome.overtaken);
  const outputs = result.outcomes.flatMap(({ landed }) => landed.flatMap((g) => g.outputs));
  const failed = new Set(result.failures.flatMap(({ paths }) => paths));
  const spoilt = last.groups.filter(({ tasks }) => pathsOf(tasks).some((path) => failed.has(path)));
  const retried = [...overtaken, ...spoilt].flatMap(({ tasks }) => tasks.map(({ file }) => file));
  const touched = new Set([...outputs, ...retried].map(partitionKey));
  const isTouched = ({ file }: ScanTask) =>
    touched.has(partitionKey(file)) || touched.has(partitionKey(outputPlace(metadata, file)));
  const known = new Set([
    ...pathsOf(withoutFailed(last.tasks, result.failures)),
    ...outputs.map(({ path }) => path),
  ]);
  const now = await planScan(context.storage, metadata, headOf(metadata));
  const tasks = [...listingsByPath(now.tasks.filter(({ file }) => known.has(file.path))).values()]
    .filter((listings) => listings.some(isTouched))
    .flat();
  const rules: CompactionRules = {
    ...last.rules,
    minInputFiles: 2,
    // Deletes that arrived since are the next run's work.
    minDeleteFiles: retried.length > 0 ? last.rules.minDeleteFiles : Infinity,
    oldSpecs: overtaken.length > 0 ? 'keep' : spoilt.length > 0 ? last.rules.oldSpecs : 'merge',
  };
  const usable = metadata.tableUuid === last.table.metadata.tableUuid;
  return { ...last, table, rules, tasks, groups: usable ? planGroups(metadata, tasks, rules) : [] };
}

/** Runs a plan, and then whatever its outputs call for. */
export async function runPasses(context: OptimizerContext, engine: Engine, first: CompactionPlan) {
  const all: PassResult = { outcomes: [], failures: [] };
  let pass = first;
  let overtakenPasses = 0;
  for (let count = 1; count === 1 || pass.groups.length > 0; count++) {
    const result = await runPass(context, engine, pass);
    all.outcomes.push(...result.outcomes);
    all.failures.push(...result.failures);
    if (result.outcomes.some(({ overtaken }) => overtaken.length > 0)) overtakenPasses++;
    if (count === MAX_PASSES || overtakenPasses === MAX_OVERTAKEN_PASSES) break;
    pass = await nextPass(context, pass, result);
  }
  return all;
}
