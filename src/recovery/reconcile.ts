import { headOf } from '../../catalog/format/table-metadata.js';
import { type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { inTurn, noteNewName, requireEntry } from '../../catalog/service/entries.js';
import { markBehind, ownerOfEntry, remoteOwnership } from '../../catalog/service/ownership.js';
import { type Rider, transact, withRider } from '../../catalog/service/service.js';
import { registerTable } from '../../catalog/service/tables.js';
import { noteDiscarded } from '../../catalog/service/unlanded-commits.js';
import { folderOf, joinLocation } from '../../catalog/storage/location.js';
import { findHistories, type Histories } from '../../catalog/table/ownership/divergence.js';
import { type Commit, fileNameOf } from '../../catalog/table/ownership/metadata-lines.js';
import { findDamage } from '../../catalog/table/ownership/missing-files.js';
import type { Owner, TableFile } from '../../catalog/table/ownership/ownership.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { holdJobsWriting, releaseJobsWriting } from '../../jobs/bookmarks/held-jobs.js';
import { isoTime } from '../runs/run-records.js';
import type { Services } from '../services.js';

/** Shows the histories of a table that has diverged, and keeps the one that a person chooses. */

type Parts = Pick<Services, 'catalog' | 'catalogs'>;

/** A table of Firn's own has the catalog name ''. */
export interface Subject {
  readonly catalog: string;
  readonly name: TableName;
}

/** One history's head, and its commits that some other history lacks, newest first. */
interface Side {
  readonly head: TableFile;
  readonly commits: readonly Commit[];
}

const SHOWN_SNAPSHOTS = 20;

export async function ownerOfTable({ catalog, catalogs }: Parts, subject: Subject): Promise<Owner> {
  const { db, storage } = catalog;
  if (!subject.catalog) return ownerOfEntry(catalog, await requireEntry(db, 'table', subject.name));
  const load = () => catalogs.load(subject);
  const { metadata } = await load();
  const record = () => remoteOwnership(db, metadata);
  return { name: tableNameText(subject.name), storage, load, record };
}

function commitsSince(commits: readonly Commit[], base?: Commit): readonly Commit[] {
  const count = commits.findIndex(({ fileName }) => fileName === base?.fileName);
  return count < 0 ? commits : commits.slice(0, count);
}

/** The catalog's comes first. */
function sidesOf({ table, commits, others }: Histories): Side[] {
  const counts = others.map(({ base }) => commitsSince(commits, base).length);
  return [{ head: table, commits: commits.slice(0, Math.max(0, ...counts)) }, ...others];
}

async function sideToJson(owner: Owner, side: Side, sides: readonly Side[]) {
  const { metadata, metadataLocation } = side.head;
  const rivals = sides.filter((each) => each !== side).map(({ head }) => head.metadata);
  const own = [...metadata.snapshots.values()].filter(({ snapshotId }) =>
    rivals.some(({ snapshots }) => !snapshots.has(snapshotId)),
  );
  return {
    metadataLocation,
    inCatalog: side === sides[0],
    updatedAt: isoTime(metadata.lastUpdatedMs),
    records: headOf(metadata)?.summary?.['total-records'] ?? null,
    commits: side.commits.length,
    damage: (await findDamage(owner.storage, metadata, rivals)) ?? null,
    snapshots: own.slice(-SHOWN_SNAPSHOTS).map(({ snapshotId, timestampMs, summary }) => ({
      snapshotId: String(snapshotId),
      committedAt: isoTime(timestampMs),
      summary: summary ?? {},
    })),
  };
}

export async function describeHistories(parts: Parts, subject: Subject) {
  const owner = await ownerOfTable(parts, subject);
  const sides = sidesOf(await findHistories(owner));
  const histories = await mapParallel(sides, 1, (side) => sideToJson(owner, side, sides));
  return { table: owner.name, diverged: sides.length > 1, histories };
}

export type HistoriesJson = Awaited<ReturnType<typeof describeHistories>>;

function chosenSide(name: string, sides: readonly Side[], choice: string): Side {
  const [own, ...others] = sides;
  const named = sides.filter(
    ({ head }) => fileNameOf(head.metadataLocation) === fileNameOf(choice),
  );
  const [side, rival] = choice === 'catalog' ? [own] : choice === 'other' ? others : named;
  if (side && !rival) return side;
  const heads = sides.map(({ head }) => fileNameOf(head.metadataLocation)).join(', ');
  const problem = others.length === 0 ? 'it has not diverged' : `name one of ${heads}`;
  throw new FirnError(
    'INVALID_ARGUMENT',
    `Cannot keep ${choice} as the history of ${name}: ${problem}`,
  );
}

const filesOf = ({ head, commits }: Side) =>
  commits.map(({ fileName }) => joinLocation(folderOf(head.metadataLocation), fileName));

async function choose(owner: Owner, choice: string) {
  const sides = sidesOf(await findHistories(owner));
  const kept = chosenSide(owner.name, sides, choice);
  const rivals = sides.filter((side) => side !== kept);
  const { metadata, metadataLocation } = kept.head;
  const damage = await findDamage(
    owner.storage,
    metadata,
    rivals.map(({ head }) => head.metadata),
  );
  if (damage)
    throw new FirnError(
      'FILE_NOT_FOUND',
      `Cannot keep ${metadataLocation}, which can no longer be read: ${damage}`,
    );
  const line = [metadataLocation, ...metadata.metadataLog.map(({ metadataFile }) => metadataFile)];
  const shared = new Set([...line, ...filesOf(kept)].map(fileNameOf));
  const discarded = rivals.flatMap(filesOf).filter((file) => !shared.has(fileNameOf(file)));
  return { head: kept.head, isOwn: kept === sides[0], discarded: [...new Set(discarded)] };
}

/** It deletes nothing. The other histories' files become orphans, which that optimizer quarantines. */
export function keepHistory(parts: Parts, subject: Subject, choice: string) {
  const table = tableNameText(subject.name);
  return inTurn(parts.catalog, subject.catalog ? [] : [subject.name], async () => {
    const catalog = { ...parts.catalog, held: [table] };
    const { head, isOwn, discarded } = await choose(await ownerOfTable(parts, subject), choice);
    if (subject.catalog && !isOwn)
      throw new FirnError(
        'UNSUPPORTED',
        `Only the catalog ${subject.catalog} can change which metadata file ${table} has; register ${head.metadataLocation} there`,
      );
    let heldJobs: string[] = [];
    const record: Rider = async (trx) => {
      await noteDiscarded(trx, head.metadata, discarded);
      if (subject.catalog) return;
      const { id } = await requireEntry(trx, 'table', subject.name);
      await markBehind(trx, id, undefined);
      await noteNewName(trx, id);
      if (!isOwn) heldJobs = await holdJobsWriting(trx, table);
      else if (discarded.length > 0) await releaseJobsWriting(trx, table);
    };
    const { metadataLocation } = head;
    if (isOwn) await transact(catalog, record);
    else
      await registerTable(withRider(catalog, record), subject.name, metadataLocation, {
        overwrite: true,
      });
    return { table, metadataLocation, discardedCommits: discarded.length, heldJobs };
  });
}

export type KeptJson = Awaited<ReturnType<typeof keepHistory>>;
