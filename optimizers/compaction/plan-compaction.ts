import { partitionKey } from '../../catalog/format/content-file.js';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { listingsByPath } from '../../catalog/table/scan/listings.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { fillBins, SMALL } from '../../catalog/table/write/target-size.js';
import { groupBy, packBy } from '../../config/collections.js';
import { type Clustering, layerOf } from './clustering.js';
import { bytesOf, TOO_LARGE } from './file-sizes.js';
import { layersToMerge } from './layers.js';
import { outputPlace, type Place } from './output-place.js';

export interface CompactionRules {
  readonly targetBytes: number;
  readonly minInputFiles: number;
  readonly minDeleteFiles: number;
  readonly clustering?: Clustering;
  /** Whether one small file that is not clustered is enough. */
  readonly clusterAll: boolean;
  /** What becomes of files under older partition specs. */
  readonly oldSpecs: 'keep' | 'merge' | 'repartition';
}

/** Files that are replaced together. */
export interface FileGroup {
  readonly tasks: readonly ScanTask[];
  /** Unset where the current spec is to partition the rows afresh. */
  readonly place?: Place;
}

/** As a multiple of the target size. */
const REPARTITIONED_AT_ONCE = 8;

function planPartition(table: TableMetadata, tasks: readonly ScanTask[], rules: CompactionRules) {
  const { targetBytes, clustering } = rules;
  const isSmall = ({ file }: ScanTask) => file.sizeBytes < targetBytes * SMALL;
  const isFaulty = ({ file, deletes }: ScanTask) =>
    deletes.length >= rules.minDeleteFiles ||
    (file.sizeBytes > targetBytes * TOO_LARGE && file.recordCount > 1);
  const crowded = tasks.filter(isSmall).length >= rules.minInputFiles;
  const faulty = tasks.some(isFaulty);

  if (!clustering) {
    const picked = crowded || faulty ? tasks.filter((task) => isSmall(task) || isFaulty(task)) : [];
    return fillBins(picked, targetBytes, ({ file }) => file.sizeBytes).filter(
      (bin) => bin.length > 1 || bin.some(isFaulty),
    );
  }
  const isLoose = (task: ScanTask) =>
    isFaulty(task) || layerOf(task.file, clustering) === undefined;
  const takesSmall = crowded || faulty || rules.clusterAll;
  const considered = takesSmall ? tasks : tasks.filter((task) => !isSmall(task));
  const layered = considered.filter((task) => !isLoose(task));
  const layers = [...groupBy(layered, ({ file }) => layerOf(file, clustering)).values()];
  const merged = layersToMerge(table, considered.filter(isLoose), layers, { ...rules, clustering });
  return merged.length > 0 ? [merged] : [];
}

const byAge = (a: ScanTask, b: ScanTask) =>
  Number(a.sequenceNumber - b.sequenceNumber) || (a.file.path < b.file.path ? -1 : 1);

/** Whole files only. Every group lowers the number of files, deletes or layers, so plans run out. */
export function planGroups(
  table: TableMetadata,
  tasks: readonly ScanTask[],
  rules: CompactionRules,
): FileGroup[] {
  // A file's oldest listing, which has the most deletes, stands for them all.
  const listings = listingsByPath(tasks);
  const withAllListings = (some: readonly ScanTask[]) =>
    some.flatMap(({ file }) => listings.get(file.path) ?? []);
  const files = [...listings.values()].map(([oldest]) => oldest);
  const placed = files.sort(byAge).map((task) => ({
    task,
    place: rules.oldSpecs === 'keep' ? task.file : outputPlace(table, task.file),
  }));
  const moves = ({ task }: (typeof placed)[number]) =>
    rules.oldSpecs === 'repartition' && task.file.specId !== table.defaultSpecId;
  const moving = placed.filter(moves).map(({ task }) => task);
  const limit = rules.targetBytes * REPARTITIONED_AT_ONCE;
  const staying = groupBy(
    placed.filter((each) => !moves(each)),
    ({ place }) => partitionKey(place),
  );
  const groups = [...staying.values()].flatMap((members) => {
    const { specId, partition } = members[0].place;
    const bins = planPartition(
      table,
      members.map(({ task }) => task),
      rules,
    );
    return bins.map((bin) => ({ tasks: bin, place: { specId, partition } }));
  });
  // The largest first, so that none is left running alone at the end.
  return [
    ...packBy(moving, limit, ({ file }) => file.sizeBytes).map((pack) => ({ tasks: pack })),
    ...groups.sort((a, b) => bytesOf(b.tasks) - bytesOf(a.tasks)),
  ].map((group) => ({ ...group, tasks: withAllListings(group.tasks) }));
}
