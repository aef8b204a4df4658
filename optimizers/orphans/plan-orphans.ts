import { tableNameText } from '../../catalog/format/table-name.js';
import { folderOf, isInside } from '../../catalog/storage/location.js';
import type { FileInfo, Storage } from '../../catalog/storage/storage.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { Deleter } from '../../catalog/table/deleter.js';
import { PARALLEL_READS } from '../../catalog/table/manifests.js';
import { readTableFile } from '../../catalog/table/ownership/metadata-lines.js';
import { tableUuidIn } from '../../catalog/table/ownership/metadata-owner.js';
import { ownerOf } from '../../catalog/table/ownership/ownership.js';
import { Reachability } from '../../catalog/table/reachability.js';
import { isMetadataFile } from '../../catalog/table/write/file-names.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { parseDuration } from '../../config/units.js';
import type { OptimizerContext } from '../optimizer.js';
import type { OptimizerOptions } from '../option-list.js';
import { isQuarantined } from './quarantine.js';
import { isVisibleIn, searchedFolders, subjectOf } from './searched-folders.js';

export type OrphanOptions = OptimizerOptions<'orphans'>;

export interface OrphanPlan {
  readonly options: OrphanOptions;
  readonly files: readonly FileInfo[];
  readonly notes: readonly string[];
  readonly revisitAtMs: number;
  readonly deleter: Deleter;
  /** Protects what the table has come to need since the last call. */
  catchUp(): Promise<LoadedTable>;
}

const SAFE_AGE_MS = parseDuration('1h');
/** S3 gives times in whole seconds. */
const CLOCK_GRAIN_MS = 1000;

export function orphanAgeMs({ olderThan = '3d', force }: OrphanOptions): number {
  const ageMs = parseDuration(olderThan);
  if (ageMs >= SAFE_AGE_MS || force) return ageMs;
  const problem = `An age of ${olderThan} could remove the files of a write in progress`;
  throw new FirnError('INVALID_ARGUMENT', `${problem}: give at least 1h, or pass --force`);
}

/** Metadata of another table means that its files may be here too. */
async function requireSoleOwner(
  storage: Storage,
  table: LoadedTable,
  unknown: readonly FileInfo[],
): Promise<void> {
  const uuids = await mapParallel(unknown, PARALLEL_READS, (file) => tableUuidIn(storage, file));
  const own = folderOf(await storage.identify(table.metadataLocation));
  const other = unknown.find(({ location }, index) => {
    const uuid = uuids[index];
    if (uuid === undefined) return false;
    return (uuid !== '' && uuid !== table.metadata.tableUuid) || folderOf(location) !== own;
  });
  if (!other) return;
  const problem = `${other.location}, in the folder of ${tableNameText(table.name)}, belongs to another table`;
  throw new FirnError('DELETE_REFUSED', problem);
}

/** A commit that was built on the table as it is may still land. Returns those that it has protected. */
async function protectCommitsUnderWay(
  { storage, signal }: OptimizerContext,
  deleter: Deleter,
  current: LoadedTable,
): Promise<string[]> {
  const underWay: string[] = [];
  for (const location of deleter.unlanded) {
    const file = await readTableFile(storage, location);
    if (file?.metadata.metadataLog.at(-1)?.metadataFile !== current.metadataLocation) continue;
    const tolerant = new Reachability(storage, signal, (error) => hasCode(error, 'FILE_NOT_FOUND'));
    await deleter.protect(await tolerant.ofTable(file, new Set(current.metadata.snapshots.keys())));
    underWay.push(location);
  }
  return underWay;
}

export async function planOrphans(
  context: OptimizerContext,
  options: OrphanOptions,
): Promise<OrphanPlan> {
  const { storage, catalog, table, signal, nowMs, schedule, writingSinceMs = Infinity } = context;
  const deleter = await Deleter.for(ownerOf(context, table));
  const walk = new Reachability(storage, signal);
  const catchUp = async () => {
    const now = await catalog.loadTable(table.name);
    await deleter.protect(await walk.ofTable(now));
    return now;
  };
  await catchUp();

  const searched = await searchedFolders(storage, table, options, deleter.folders);
  const isUnneeded = (location: string) =>
    !deleter.needs({ location: subjectOf(location) }) && !isQuarantined(location);
  const isSearched = (location: string) => isVisibleIn(searched, table.metadata, location);
  const listed: FileInfo[] = [];
  for (const folder of deleter.folders) {
    if (!searched.some((each) => isInside(each, folder))) continue;
    // Another table's metadata may lie outside the searched folder while its data lies inside.
    const wanted = (location: string) =>
      isUnneeded(location) &&
      (isSearched(location) ||
        (isMetadataFile(location) && isVisibleIn([folder], table.metadata, location)));
    for await (const file of storage.list(folder, wanted)) {
      signal.throwIfAborted();
      listed.push(file);
    }
  }
  await deleter.proveAgain();
  const current = await catchUp();
  await deleter.protectNeighbours(listed.map(({ location }) => location));
  const unknown = listed.filter(({ location }) => isUnneeded(location) && isMetadataFile(location));
  await requireSoleOwner(storage, current, unknown);
  const underWay = await protectCommitsUnderWay(context, deleter, current);
  const unneeded = listed.filter(({ location }) => isUnneeded(location));

  const ageMs = orphanAgeMs(options);
  const sinceMs = schedule && !options.includePreexisting ? schedule.enabledAtMs : 1;
  const strays = unneeded.filter(({ location }) => isSearched(location));
  const young = strays.filter(
    ({ modifiedMs }) => modifiedMs > Math.min(nowMs - ageMs, writingSinceMs - CLOCK_GRAIN_MS),
  );
  const spared = new Set([...young, ...strays.filter(({ modifiedMs }) => modifiedMs < sinceMs)]);
  const earlier = spared.size - young.length;
  const notes = [
    ...underWay.map(
      (file) => `Left ${file} and its files: it is newer than the catalog's metadata`,
    ),
    ...(options.location === undefined ? deleter.folders : [])
      .filter((folder) => !searched.some((each) => isInside(each, folder)))
      .map((folder) => `Left ${folder} alone: other tables may share it; see --extra-locations`),
    ...(young.length > 0
      ? [`Left ${counted(young.length, 'file')} that may belong to a write in progress`]
      : []),
    ...(earlier > 0
      ? [
          `Left ${counted(earlier, 'file')} ${schedule ? 'from before the policy' : 'of unknown age'}`,
        ]
      : []),
  ];
  const revisitAtMs =
    young.reduce((first, { modifiedMs }) => Math.min(first, modifiedMs), nowMs) + ageMs;
  const files = strays.filter((file) => !spared.has(file));
  return { options, files, notes, revisitAtMs: Math.ceil(revisitAtMs), deleter, catchUp };
}
