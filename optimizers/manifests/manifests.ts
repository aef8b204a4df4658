import { type ManifestFile, mayHaveLiveFiles } from '../../catalog/format/manifest-list.js';
import type { ManifestEntry } from '../../catalog/format/manifest.js';
import { summarize } from '../../catalog/format/snapshot-summary.js';
import { headOf, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { compareValues } from '../../catalog/format/values.js';
import { commitManifests } from '../../catalog/table/commit/add-snapshot.js';
import { manifestTargetBytes } from '../../catalog/table/commit/snapshot-manifests.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { commitStep } from '../../catalog/table/commit/transaction.js';
import { cachedManifest } from '../../catalog/table/manifest-cache.js';
import { PARALLEL_READS, readManifestList } from '../../catalog/table/manifests.js';
import { groupBy, mapParallel, sumOf } from '../../config/collections.js';
import { counted, type Report } from '../../config/report.js';
import { formatSize } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';

/** The small manifests of each spec and kind, where joining them leaves fewer. */
export function planManifests(
  table: TableMetadata,
  manifests: readonly ManifestFile[],
): ManifestFile[] {
  const targetBytes = manifestTargetBytes(table);
  const small = manifests.filter(
    (each) => mayHaveLiveFiles(each) && each.sizeBytes < targetBytes / 2,
  );
  const kinds = groupBy(small, ({ specId, content }) => `${specId} ${content}`);
  // What one rewrite wrote is as joined as it gets, however well it compressed.
  const rewritten = ({ addedSnapshotId }: ManifestFile) =>
    table.snapshots.get(addedSnapshotId)?.summary?.['manifests-replaced'] !== undefined;
  return [...kinds.values()].filter((kind) => kind.length > 1 && !kind.every(rewritten)).flat();
}

/** In partition order, a manifest covers a narrow range and scans can skip it. */
function byPartition({ file: a }: ManifestEntry, { file: b }: ManifestEntry): number {
  for (const [index, left] of a.specId === b.specId ? a.partition.entries() : []) {
    const right = b.partition[index] ?? null;
    const order =
      left === null || right === null
        ? Number(right === null) - Number(left === null)
        : compareValues(left, right);
    if (order !== 0) return order;
  }
  return a.specId - b.specId;
}

const bytesOf = (files: readonly ManifestFile[]) => sumOf(files, ({ sizeBytes }) => sizeBytes);

function describe(plan: readonly ManifestFile[]): Report {
  const what = `${counted(plan.length, 'manifest')} (${formatSize(bytesOf(plan))})`;
  return {
    summary: plan.length > 0 ? `Would rewrite ${what}` : 'No manifests to rewrite',
    metrics: { manifestsRewritten: plan.length, bytesRewritten: bytesOf(plan) },
  };
}

async function run(context: OptimizerContext, plan: readonly ManifestFile[]): Promise<Report> {
  if (plan.length === 0) return describe(plan);
  const { storage, table, signal } = context;
  // Read ahead, so that other writers are held only for the writing.
  await mapParallel(plan, PARALLEL_READS, (manifest) =>
    cachedManifest(storage, table.metadata, manifest),
  );
  let replaced: readonly ManifestFile[] = [];
  let written: readonly ManifestFile[] = [];
  const step: Step = (attempt) =>
    commitManifests(attempt, {}, async (writer, parent) => {
      const chosen = new Set(planManifests(attempt.table, parent.manifests));
      const entries = await mapParallel([...chosen], PARALLEL_READS, (each) =>
        writer.existingEntries(each),
      );
      const fresh = await writer.write(entries.flat().sort(byPartition));
      const { rewritten, kept } = await writer.carry(
        parent.manifests.filter((each) => !chosen.has(each)),
      );
      [replaced, written] = [[...chosen], fresh];
      const counts = { created: fresh.length, kept: kept.length, replaced: chosen.size };
      const summary = Object.entries(counts).map(
        ([key, count]) => [`manifests-${key}`, String(count)] as const,
      );
      return {
        manifests: [...fresh, ...rewritten, ...kept],
        summary: {
          operation: 'replace',
          ...summarize(parent.snapshot, [], []),
          ...Object.fromEntries(summary),
        },
      };
    });
  await commitStep(context, table, step, { signal, hold: true });
  return {
    summary: `Rewrote ${counted(replaced.length, 'manifest')} as ${written.length}`,
    metrics: {
      ...describe(replaced).metrics,
      manifestsWritten: written.length,
      bytesWritten: bytesOf(written),
    },
  };
}

export const manifests: Optimizer<object, readonly ManifestFile[]> = {
  async plan({ storage, table: { metadata } }) {
    const head = headOf(metadata);
    return head ? planManifests(metadata, await readManifestList(storage, head)) : [];
  },
  describe,
  run,
};
