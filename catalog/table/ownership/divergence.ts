import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../../config/errors.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import { folderOf, isInside, joinLocation } from '../../storage/location.js';
import type { FileInfo, Storage } from '../../storage/storage.js';
import { metadataFolder, metadataVersion } from '../write/file-names.js';
import { hasFailed } from './failed-commits.js';
import {
  type Commit,
  fileNameOf,
  isInPlace,
  metadataFilesIn,
  newestFirst,
  readTableFile,
  takeLine,
} from './metadata-lines.js';
import type { Owner, TableFile } from './ownership.js';
import type { OwnershipRecord } from './record.js';

/** A line of commits in a table's folder that the catalog's history does not hold. */
export interface OtherHistory {
  readonly head: TableFile;
  /** Those since it parted from the catalog's, newest first. */
  readonly commits: readonly Commit[];
  /** The last commit that both have, if a log still names it. */
  readonly base?: Commit;
  readonly modifiedMs: number;
}

export interface Histories {
  readonly table: TableFile;
  readonly record: OwnershipRecord;
  /** The catalog's, newest first. */
  readonly commits: readonly Commit[];
  /** The table has diverged if there are any. */
  readonly others: readonly OtherHistory[];
}

/** A client names its file to the catalog within moments of writing it. */
const [RECENT_MS, SETTLE_MS] = [10_000, 1500];

/** Another catalog goes on writing where the table kept its metadata when the two parted. */
async function metadataFolders(storage: Storage, table: TableFile, record: OwnershipRecord) {
  const { folders: given, laterFolder } = record;
  const { metadata, metadataLocation } = table;
  const named = [metadataFolder(metadata), joinLocation(metadata.location, 'metadata')];
  const logged = metadata.metadataLog.map(({ metadataFile }) => folderOf(metadataFile));
  const folders = new Set([folderOf(await storage.identify(metadataLocation))]);
  for (const folder of new Set([...named, ...logged, laterFolder ?? []].flat())) {
    try {
      const identity = await storage.identify(folder);
      const isOwn = given?.some((own) => isInside(identity, own)) ?? named.includes(folder);
      if (isOwn || folder === laterFolder) folders.add(identity);
    } catch (error) {
      if (!hasCode(error, 'LOCATION_NOT_ALLOWED', 'UNSUPPORTED')) throw error;
    }
  }
  return folders;
}

/** Two commits of one history never share a sequence number. */
function contradicts(a: TableMetadata, b: TableMetadata): boolean {
  const taken = new Set([...a.snapshots.values()].map(({ sequenceNumber }) => sequenceNumber));
  return [...b.snapshots.values()].some(
    ({ snapshotId, sequenceNumber }) =>
      sequenceNumber > 0n && taken.has(sequenceNumber) && !a.snapshots.has(snapshotId),
  );
}

/** For a file that no log links to the history, because the files in between have been deleted. */
function precedes(head: TableFile, first: Commit | undefined, table: TableMetadata): boolean {
  const version = metadataVersion(head.metadataLocation) ?? -1;
  return (
    first !== undefined &&
    version < (metadataVersion(first.fileName) ?? Infinity) &&
    head.metadata.lastUpdatedMs <= first.timestampMs &&
    !contradicts(table, head.metadata)
  );
}

/** In this order, a commit of this catalog that is listed is either recorded or in the table's log. */
async function look(owner: Owner) {
  const { storage } = owner;
  const before = await owner.record();
  const listed = new Map<string, FileInfo>();
  for (const folder of await metadataFolders(storage, await owner.load(), before))
    for (const file of await metadataFilesIn(storage, folder))
      listed.set(fileNameOf(file.location), file);
  const record = await owner.record();
  return { listed, record, table: await owner.load() };
}

async function compare(owner: Owner): Promise<Histories> {
  const { storage } = owner;
  const { listed: unplaced, record, table } = await look(owner);
  const commits = await takeLine(storage, table, unplaced);
  const own = new Set(commits.map(({ fileName }) => fileName));
  for (const location of record.unlanded ?? []) unplaced.delete(fileNameOf(location));

  const others: OtherHistory[] = [];
  for (const file of [...unplaced.values()].sort(newestFirst)) {
    if (!unplaced.has(fileNameOf(file.location))) continue;
    const head = await readTableFile(storage, file.location);
    if (!head) continue;
    const { metadata } = head;
    const line = await takeLine(storage, head, unplaced);
    const base = line.find(({ fileName }) => own.has(fileName));
    const isSameTable = base !== undefined || metadata.tableUuid === table.metadata.tableUuid;
    if (!isSameTable || !(await isInPlace(storage, head))) continue;
    if (!base && precedes(head, commits.at(-1), table.metadata)) continue;
    const since = base ? line.slice(0, line.indexOf(base)) : line;
    const isAlone = since.length === 1;
    if (isAlone && (await hasFailed(storage, table.metadata, record, { file, metadata }))) continue;
    others.push({ head, commits: since, base, modifiedMs: file.modifiedMs });
  }
  return { table, record, commits, others };
}

/** Compares the catalog's history of a table with the metadata files in the table's folders. */
export async function findHistories(owner: Owner): Promise<Histories> {
  const found = await compare(owner);
  const mayLand = ({ commits, base, modifiedMs }: OtherHistory) =>
    commits.length === 1 && base !== undefined && Date.now() - modifiedMs < RECENT_MS;
  if (!found.record.hasClientCommits || !found.others.some(mayLand)) return found;
  await sleep(SETTLE_MS);
  const suspects = new Set(found.others.map(({ head }) => head.metadataLocation));
  const again = await compare(owner);
  // A busy client may have its next commit under way by now.
  const isNext = (other: OtherHistory) =>
    mayLand(other) && !suspects.has(other.head.metadataLocation);
  return { ...again, others: again.others.filter((other) => !isNext(other)) };
}

/** Undefined for a table that has not diverged. */
export function divergenceText(name: string, { others }: Pick<Histories, 'others'>) {
  const [other] = others;
  if (!other) return undefined;
  const found = `${other.head.metadataLocation} is not in the catalog's history of it`;
  return `${name} has diverged: ${found}, so another catalog, or another copy of this one, has written to the table`;
}
