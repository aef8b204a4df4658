import { partitionKey } from '../catalog/format/content-file.js';
import { defaultSortOrder, headOf } from '../catalog/format/table-metadata.js';
import { targetFileBytes } from '../catalog/format/table-properties.js';
import type { Storage } from '../catalog/storage/storage.js';
import type { LoadedTable } from '../catalog/table/catalog.js';
import { readManifestList } from '../catalog/table/manifests.js';
import { Reachability } from '../catalog/table/reachability.js';
import { planScan } from '../catalog/table/scan/plan-scan.js';
import { SMALL } from '../catalog/table/write/target-size.js';
import { sumOf } from '../config/collections.js';
import { counted } from '../config/report.js';
import { formatSize, parseSize } from '../config/units.js';
import { clusteringOf, layerOf } from './compaction/clustering.js';
import { bytesOf } from './compaction/file-sizes.js';
import { planGroups } from './compaction/plan-compaction.js';
import { planManifests } from './manifests/manifests.js';
import type { OptimizerKind, OptimizerOptions } from './option-list.js';
import { planExpiry } from './retention/plan-retention.js';

export interface Finding {
  readonly problem: string;
  readonly optimizer: OptimizerKind;
  /** What to add to `firn optimizer run TABLE OPTIMIZER`. */
  readonly options: OptimizerOptions<'compaction'>;
  /** The points that it takes off the score. */
  readonly penalty: number;
}

/** The options of the table's own policies, where it has any. */
export interface HealthRules {
  readonly compaction?: OptimizerOptions<'compaction'>;
  readonly retention?: OptimizerOptions<'retention'>;
}

async function fileFacts(
  storage: Storage,
  { metadata }: LoadedTable,
  policy: OptimizerOptions<'compaction'>,
) {
  const sorted = defaultSortOrder(metadata).fields.length > 0;
  const options = policy.strategy || !sorted ? policy : { ...policy, strategy: 'sort' as const };
  const clustering = clusteringOf(metadata, options);
  const targetBytes = options.targetFileSize
    ? parseSize(options.targetFileSize)
    : targetFileBytes(metadata);
  const { tasks, deleteFiles } = await planScan(storage, metadata, headOf(metadata));
  const rules = {
    targetBytes,
    minInputFiles: 2,
    minDeleteFiles: Infinity,
    clusterAll: true,
    oldSpecs: 'merge',
  } as const;
  const bins = planGroups(metadata, tasks, rules);
  const unclustered =
    clustering &&
    planGroups(metadata, tasks, { ...rules, clustering }).flatMap((group) => group.tasks);
  const facts = {
    dataFiles: tasks.length,
    dataBytes: bytesOf(tasks),
    rows: sumOf(tasks, ({ file }) => file.recordCount),
    partitions: new Set(tasks.map(({ file }) => partitionKey(file))).size,
    targetFileBytes: targetBytes,
    smallFiles: tasks.filter(({ file }) => file.sizeBytes < targetBytes * SMALL).length,
    avoidableFiles: sumOf(bins, (bin) => bin.tasks.length - 1),
    deleteFiles: deleteFiles.length,
    deleteRecords: sumOf(deleteFiles, ({ file }) => file.recordCount),
    filesWithDeletes: tasks.filter(({ deletes }) => deletes.length > 0).length,
    clusteredBytes: clustering
      ? bytesOf(tasks.filter(({ file }) => layerOf(file, clustering)))
      : null,
    bytesToCluster: unclustered ? bytesOf(unclustered) : null,
  };
  const { strategy, columns, targetFileSize } = options;
  return { facts, options: { strategy, columns, targetFileSize } };
}

async function historyFacts(
  storage: Storage,
  { metadata }: LoadedTable,
  options: OptimizerOptions<'retention'>,
) {
  const head = headOf(metadata);
  const manifests = head ? await readManifestList(storage, head) : [];
  const expired = new Set(planExpiry(metadata, options, Date.now()).snapshots);
  const walk = new Reachability(storage);
  const kept = [...metadata.snapshots.values()].filter((snapshot) => !expired.has(snapshot));
  if (expired.size > 0) await walk.ofSnapshots(metadata, kept);
  return {
    manifests: manifests.length,
    smallManifests: planManifests(metadata, manifests).length,
    snapshots: metadata.snapshots.size,
    expirableSnapshots: expired.size,
    reclaimableBytes: sumOf(
      await walk.ofSnapshots(metadata, [...expired]),
      (file) => file.sizeBytes,
    ),
  };
}

/** Reads metadata only. A score of 100 means that no optimizer has anything worthwhile to do. */
export async function tableHealth(storage: Storage, table: LoadedTable, rules: HealthRules = {}) {
  const { facts: files, options } = await fileFacts(storage, table, rules.compaction ?? {});
  const history = await historyFacts(storage, table, rules.retention ?? {});
  const { avoidableFiles, dataFiles, dataBytes, deleteFiles } = files;
  const { expirableSnapshots, reclaimableBytes, smallManifests } = history;
  const toCluster = files.bytesToCluster ?? 0;
  const share = (part: number, whole: number) => Math.min(1, part / Math.max(whole, 1));

  const candidates: [weight: number, severity: number, OptimizerKind, problem: string][] = [
    [
      40,
      share(avoidableFiles, dataFiles + 10),
      'compaction',
      `${counted(avoidableFiles, 'small file')} too many`,
    ],
    [
      20,
      share(Math.max(files.filesWithDeletes, deleteFiles), dataFiles),
      'compaction',
      `${counted(deleteFiles, 'delete file')} to apply`,
    ],
    [15, share(toCluster, dataBytes), 'compaction', `${formatSize(toCluster)} out of order`],
    [
      15,
      Math.max(share(expirableSnapshots, 100), share(reclaimableBytes, dataBytes)),
      'retention',
      `${counted(expirableSnapshots, 'snapshot')} past retention, holding ${formatSize(reclaimableBytes)}`,
    ],
    [10, share(smallManifests - 10, 100), 'manifests', counted(smallManifests, 'small manifest')],
  ];
  const findings = candidates
    .filter(([, severity]) => severity > 0)
    .map(([weight, severity, optimizer, problem]): Finding => {
      const penalty = Math.ceil(weight * severity);
      return { problem, optimizer, penalty, options: optimizer === 'compaction' ? options : {} };
    })
    .sort((a, b) => b.penalty - a.penalty);
  return { score: 100 - sumOf(findings, ({ penalty }) => penalty), findings, ...files, ...history };
}

export type TableHealth = Awaited<ReturnType<typeof tableHealth>>;
