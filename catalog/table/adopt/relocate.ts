import { randomUUID } from 'node:crypto';
import { mapParallel } from '../../../config/collections.js';
import { FirnError, hasCode } from '../../../config/errors.js';
import { withoutKeys } from '../../format/apply-updates.js';
import { withoutFutureTimes } from '../../format/future-times.js';
import { encodeManifestList, type ManifestFile } from '../../format/manifest-list.js';
import { decodeManifest, encodeManifest, type ManifestEntry } from '../../format/manifest.js';
import { withoutSnapshots } from '../../format/snapshot-updates.js';
import { MAIN_BRANCH, type Snapshot } from '../../format/snapshot.js';
import { parseTableMetadata, printTableMetadata } from '../../format/table-metadata-json.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import { joinLocation } from '../../storage/location.js';
import { countEntries } from '../commit/snapshot-manifests.js';
import { decoding } from '../../format/decoding.js';
import { PARALLEL_READS, readManifestList, requireComplete } from '../manifests.js';
import type { DataContext } from '../scan/open-scan.js';
import { discardFiles } from '../write/discard-files.js';
import { metadataFolder, newMetadataLocation } from '../write/file-names.js';
import { findMetadataFile } from './find-metadata.js';
import { MovedDeletes } from './moved-deletes.js';
import { MovedPaths } from './moved-paths.js';

export interface Relocated {
  readonly metadataLocation: string;
  /** What was corrected or left out. */
  readonly notes: readonly string[];
  /** Every new file, to delete if the table is not registered after all. */
  readonly written: readonly string[];
}

const PATH_PROPERTIES = [
  'write.data.path',
  'write.metadata.path',
  'write.object-storage.path',
  'write.folder-storage.path',
];

const isUnreadable = (error: unknown) => hasCode(error, 'FILE_NOT_FOUND', 'CORRUPT_FILE');

class Relocation {
  readonly written: string[] = [];
  readonly notes: string[] = [];
  readonly resized = new Set<string>();
  private readonly manifests = new Map<string, Promise<Partial<ManifestFile> | undefined>>();
  private readonly deletes: MovedDeletes;

  constructor(
    private readonly context: DataContext,
    /** The old metadata at its new location. */
    private readonly table: TableMetadata,
    private readonly paths: MovedPaths,
  ) {
    this.deletes = new MovedDeletes(context, table, paths, this.written);
  }

  async snapshot(snapshot: Snapshot): Promise<Snapshot> {
    const moved = async (path: string) => (await this.paths.find(path)).location;
    const listed = await readManifestList(this.context.storage, {
      ...snapshot,
      manifestList: snapshot.manifestList && (await moved(snapshot.manifestList)),
      manifests: snapshot.manifests && (await Promise.all(snapshot.manifests.map(moved))),
    });
    const manifests = await mapParallel(listed, PARALLEL_READS, async (manifest) => {
      const path = snapshot.manifestList ? await moved(manifest.path) : manifest.path;
      // Row ids are inherited from the list, and the copy of a manifest spells them out.
      const key = `${path} ${manifest.firstRowId}`;
      const copy = this.manifests.get(key) ?? this.manifest({ ...manifest, path });
      this.manifests.set(key, copy);
      const changes = await copy;
      return changes ? [{ ...manifest, ...changes }] : [];
    });
    const older = this.table.formatVersion === 3 && snapshot.firstRowId === undefined;
    const bytes = encodeManifestList(
      older ? 2 : this.table.formatVersion,
      snapshot,
      manifests.flat(),
    );
    const manifestList = await this.write(
      `snap-${snapshot.snapshotId}-${randomUUID()}.avro`,
      bytes,
    );
    return { ...snapshot, manifestList, manifests: undefined };
  }

  async statistics<File extends { statisticsPath: string }>(files: readonly File[]) {
    const moved = files.map(async (file) => {
      const found = await this.paths.find(file.statisticsPath).catch(() => undefined);
      if (!found) this.notes.push(`Left out the missing statistics file ${file.statisticsPath}`);
      return found ? [{ ...file, statisticsPath: found.location }] : [];
    });
    return (await Promise.all(moved)).flat();
  }

  private async manifest(manifest: ManifestFile): Promise<Partial<ManifestFile> | undefined> {
    const bytes = await this.context.storage.read(manifest.path);
    const all = decoding('manifest', manifest.path, () =>
      requireComplete(manifest, decodeManifest(bytes, manifest, this.table)),
    );
    const entries = (await mapParallel(all, 2, (entry) => this.entry(entry))).flat();
    if (entries.length === 0) return undefined;
    const copy = encodeManifest(this.table, entries);
    const path = await this.write(`${randomUUID()}-m0.avro`, copy);
    return { path, sizeBytes: copy.length, counts: countEntries(entries) };
  }

  private async entry(entry: ManifestEntry): Promise<ManifestEntry[]> {
    let found;
    try {
      found = await this.paths.find(entry.file.path);
    } catch (error) {
      // A file that left the table may well have been deleted since.
      if (entry.status === 'deleted') return [];
      throw error;
    }
    const { location: path, sizeBytes } = found;
    if (sizeBytes !== entry.file.sizeBytes) this.resized.add(path);
    const splitOffsets = sizeBytes === entry.file.sizeBytes ? entry.file.splitOffsets : undefined;
    const moved = { ...entry, file: { ...entry.file, path, sizeBytes, splitOffsets } };
    if (entry.file.content !== 'position-deletes') return [moved];
    return (await this.deletes.rewrite(moved)).map((file) => ({ ...entry, file }));
  }

  private async write(name: string, bytes: Uint8Array): Promise<string> {
    const location = joinLocation(metadataFolder(this.table), name);
    this.written.push(location);
    await this.context.storage.create(location, bytes);
    return location;
  }
}

async function relocateAll(relocation: Relocation, table: TableMetadata): Promise<TableMetadata> {
  const snapshots = new Map(table.snapshots);
  const refs = new Map(table.refs);
  const lost: bigint[] = [];
  for (const [id, snapshot] of table.snapshots) {
    try {
      snapshots.set(id, await relocation.snapshot(snapshot));
    } catch (error) {
      if (!isUnreadable(error) || id === table.refs.get(MAIN_BRANCH)?.snapshotId) throw error;
      lost.push(id);
      relocation.notes.push(`Left out snapshot ${id}: ${error.problem}`);
    }
  }
  for (const [name, { snapshotId, type }] of table.refs) {
    if (!lost.includes(snapshotId)) continue;
    refs.delete(name);
    relocation.notes.push(`Left out the ${type} ${name}, which points at snapshot ${snapshotId}`);
  }
  const kept = withoutSnapshots({ ...table, snapshots, refs }, lost);
  return {
    ...kept,
    statistics: await relocation.statistics(kept.statistics),
    partitionStatistics: await relocation.statistics(kept.partitionStatistics),
  };
}

/**
 * Writes new metadata for a table that was copied to where `location` is. Its own files are not
 * changed. An old snapshot that cannot be read is left out; the current one must be whole.
 */
export async function relocateTable(context: DataContext, location: string): Promise<Relocated> {
  const { storage } = context;
  const source = await storage.identify(await findMetadataFile(storage, location));
  const old = withoutFutureTimes(
    parseTableMetadata(await storage.read(source), source),
    Date.now(),
  );
  const root = source.replace(/(\/metadata)?\/[^/]+$/, '');
  const moved: TableMetadata = {
    ...old,
    tableUuid: old.tableUuid || randomUUID(),
    location: root,
    properties: withoutKeys(old.properties, PATH_PROPERTIES),
    // Those files describe the table at its old place.
    metadataLog: [],
    lastUpdatedMs: Math.max(Date.now(), old.lastUpdatedMs),
  };
  const relocation = new Relocation(context, moved, new MovedPaths(storage, old.location, root));
  const { notes, written, resized } = relocation;
  try {
    const table = await relocateAll(relocation, moved);
    const metadataLocation = newMetadataLocation(table, source);
    written.push(metadataLocation);
    await storage.create(metadataLocation, Buffer.from(printTableMetadata(table)));
    if (resized.size > 0) notes.push(`Corrected the recorded size of ${resized.size} files`);
    for (const key of PATH_PROPERTIES.filter((each) => each in old.properties)) {
      notes.push(`Removed the property ${key}, which was ${old.properties[key]}`);
    }
    return { metadataLocation, notes, written };
  } catch (error) {
    await discardFiles(storage, written);
    if (!isUnreadable(error)) throw error;
    throw new FirnError(error.code, `The table's current snapshot is not whole: ${error.problem}`);
  }
}
