import type { Snapshot } from '../../catalog/format/snapshot.js';
import type { TableUpdate } from '../../catalog/format/updates.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { commitStep } from '../../catalog/table/commit/transaction.js';
import { Deleter } from '../../catalog/table/deleter.js';
import { ownerOf } from '../../catalog/table/ownership/ownership.js';
import { type ReachedFile, Reachability } from '../../catalog/table/reachability.js';
import { sumOf } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { counted, type Report, someLines } from '../../config/report.js';
import { formatSize } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';
import type { OptimizerOptions } from '../option-list.js';
import { oldMetadataFiles } from './old-metadata.js';
import { type Expiry, planExpiry, unusedLayouts } from './plan-retention.js';

type Options = OptimizerOptions<'retention'>;

interface RetentionPlan extends Expiry {
  readonly options: Options;
  readonly kept: readonly Snapshot[];
  readonly layouts: ReturnType<typeof unusedLayouts>;
  /** What only the expired snapshots need. */
  readonly files: readonly ReachedFile[];
  readonly deleter?: Deleter;
  readonly notes: readonly string[];
}

async function plan(context: OptimizerContext, options: Options): Promise<RetentionPlan> {
  const { storage, table, signal, nowMs } = context;
  const { metadata } = table;
  const deleter = options.keepFiles ? undefined : await Deleter.for(ownerOf(context, table));
  const expiry = planExpiry(metadata, options, nowMs);
  const expired = new Set(expiry.snapshots);
  const kept = [...metadata.snapshots.values()].filter((snapshot) => !expired.has(snapshot));
  const old = deleter ? await oldMetadataFiles(storage, table) : [];
  const base = { ...expiry, options, kept, deleter, layouts: { schemaIds: [], specIds: [] } };
  if (expired.size === 0) return { ...base, files: old, notes: [] };

  const walk = new Reachability(storage, signal);
  const needed = await walk.ofSnapshots(metadata, kept);
  const layouts = unusedLayouts(metadata, kept, walk);
  if (!deleter) return { ...base, layouts, files: [], notes: [] };
  await deleter.protect(needed);
  try {
    const { own, foreign } = await deleter.select(
      await walk.ofSnapshots(metadata, expiry.snapshots),
    );
    const notes =
      foreign.length > 0
        ? [`Left ${counted(foreign.length, 'file')} outside the table's folders`]
        : [];
    return { ...base, layouts, files: [...own, ...old], notes };
  } catch (error) {
    // A snapshot that cannot be read is of no use to anyone, but what it held is not known.
    if (!hasCode(error, 'FILE_NOT_FOUND', 'CORRUPT_FILE')) throw error;
    return { ...base, layouts, files: [], notes: [`No file is deleted, because ${error.problem}`] };
  }
}

function report(plan: RetentionPlan, [expire, remove]: readonly [string, string]): Report {
  const { snapshots, refs, files, layouts } = plan;
  const bytesDeleted = sumOf(files, (file) => file.sizeBytes);
  const countOf = (...kinds: ReachedFile['kind'][]) =>
    files.filter(({ kind }) => kinds.includes(kind)).length;
  const expired = [
    counted(snapshots.length, 'snapshot'),
    ...(refs.length > 0 ? [counted(refs.length, 'ref')] : []),
  ];
  // Nothing records the size of a manifest list.
  const size = bytesDeleted > 0 ? ` (${formatSize(bytesDeleted)})` : '';
  return {
    summary:
      snapshots.length + refs.length + files.length === 0
        ? 'Nothing to expire'
        : `${expire} ${expired.join(', ')} and ${remove} ${counted(files.length, 'file')}${size}`,
    steps: [
      ...refs.map((name) => `ref ${name}`),
      ...someLines(
        snapshots,
        (each) => `snapshot ${each.snapshotId} of ${new Date(each.timestampMs).toISOString()}`,
      ),
    ],
    notes: plan.notes,
    revisitAtMs: plan.nextAtMs,
    metrics: {
      snapshotsExpired: snapshots.length,
      refsExpired: refs.length,
      schemasRemoved: layouts.schemaIds.length,
      specsRemoved: layouts.specIds.length,
      filesDeleted: files.length,
      bytesDeleted,
      dataFilesDeleted: countOf('data', 'deletes'),
      manifestsDeleted: countOf('manifest'),
      manifestListsDeleted: countOf('manifest list'),
    },
  };
}

/** Decides again on the table as it is at the commit: a snapshot may have been tagged meanwhile. */
async function commitExpiry(
  context: OptimizerContext,
  plan: RetentionPlan,
): Promise<RetentionPlan> {
  const before = context.table.metadata;
  const planned = new Set(plan.snapshots.map(({ snapshotId }) => snapshotId));
  let done = plan;
  const step: Step = ({ table }) => {
    const now = planExpiry(table, plan.options, context.nowMs);
    const refs = now.refs.filter((name) => plan.refs.includes(name));
    const staying = [...table.refs]
      .filter(([name]) => !refs.includes(name))
      .map(([, ref]) => ref.snapshotId);
    const snapshots = now.snapshots.filter(
      ({ snapshotId: id }) => planned.has(id) && !staying.includes(id),
    );
    const asPlanned =
      table.lastUpdatedMs === before.lastUpdatedMs &&
      table.snapshots.size === before.snapshots.size;
    const layouts = asPlanned ? plan.layouts : { schemaIds: [], specIds: [] };
    done = { ...plan, refs, snapshots, layouts };
    const snapshotIds = snapshots.map(({ snapshotId }) => snapshotId);
    const updates: TableUpdate[] = refs.map((refName) => ({
      action: 'remove-snapshot-ref',
      refName,
    }));
    if (snapshotIds.length > 0) updates.push({ action: 'remove-snapshots', snapshotIds });
    if (layouts.specIds.length > 0)
      updates.push({ action: 'remove-partition-specs', specIds: layouts.specIds });
    if (layouts.schemaIds.length > 0)
      updates.push({ action: 'remove-schemas', schemaIds: layouts.schemaIds });
    return updates;
  };
  await commitStep(context, context.table, step, { signal: context.signal, hold: true });
  return done;
}

async function run(context: OptimizerContext, plan: RetentionPlan): Promise<Report> {
  const { storage, signal } = context;
  const done =
    plan.snapshots.length + plan.refs.length > 0 ? await commitExpiry(context, plan) : plan;
  if (!plan.deleter || plan.files.length === 0) return report(done, ['Expired', 'deleted']);

  const now = await plan.deleter.proveAgain();
  const walked = new Set(plan.kept.map(({ snapshotId }) => snapshotId));
  await plan.deleter.protect(await new Reachability(storage, signal).ofTable(now, walked));
  context.progress(`Deleting ${counted(plan.files.length, 'file')}`);
  const { deleted, failures } = await plan.deleter.delete(plan.files);
  const [failure] = failures;
  if (failure) {
    const problem = `The snapshots expired, but ${counted(failures.length, 'file')} could not be deleted`;
    throw new FirnError(
      'STORAGE_FAILED',
      `${problem}, such as ${failure.location}: ${failure.problem}`,
    );
  }
  return report({ ...done, files: deleted }, ['Expired', 'deleted']);
}

export const retention: Optimizer<Options, RetentionPlan> = {
  plan,
  describe: (planned) => report(planned, ['Would expire', 'delete']),
  run,
};
