import { withSqlNames } from '../../catalog/engine/sql-names.js';
import { decodeManifest, encodeManifest, manifestSpecId } from '../../catalog/format/manifest.js';
import { parseTableMetadata } from '../../catalog/format/table-metadata-json.js';
import { headOf, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { listingsByPath } from '../../catalog/table/scan/listings.js';
import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import { planScan } from '../../catalog/table/scan/plan-scan.js';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { groupBy } from '../../config/collections.js';
import { required } from '../../config/errors.js';
import type { OptimizerOptions } from '../option-list.js';
import { clusteringOf } from './clustering.js';
import type { FileGroup } from './plan-compaction.js';
import { asTask, rewriteGroup, type RewrittenGroup } from './rewrite-group.js';

/** One group's rewrite, as JSON for another machine. Only the compaction that asked for it commits. */
export interface Part {
  readonly metadataLocation: string;
  readonly paths: readonly string[];
  /** The group's place, as the partition of a file. */
  readonly place?: string;
  readonly options: OptimizerOptions<'compaction'>;
  readonly targetBytes: number;
}

/** Files travel as manifests, which keep every value and metric exactly. They share one spec. */
const encoded = (table: TableMetadata, files: readonly ContentFile[]) =>
  encodeManifest(
    table,
    files.map((file) => asTask(file)),
  ).toString('base64');

function decoded(table: TableMetadata, text: string): ContentFile[] {
  const bytes = Buffer.from(text, 'base64');
  const numbers = { sequenceNumber: 0n, minSequenceNumber: 0n, addedSnapshotId: 0n };
  const manifest = {
    path: 'a part',
    sizeBytes: bytes.length,
    specId: manifestSpecId(bytes),
    content: 'data',
    ...numbers,
  } as const;
  return decodeManifest(bytes, manifest, table).map(({ file }) => file);
}

export function partOf(
  table: TableMetadata,
  { tasks, place }: FileGroup,
  rest: Omit<Part, 'paths' | 'place'>,
): Part {
  const { file } = required(tasks[0], 'file of a group');
  return {
    ...rest,
    paths: tasks.map((task) => task.file.path),
    place: place && encoded(table, [{ ...file, ...place }]),
  };
}

/** Returns what `resultOf` reads. */
export async function performPart(context: DataContext, part: Part): Promise<string> {
  const { metadataLocation, paths, options, targetBytes } = part;
  const table = parseTableMetadata(await context.storage.read(metadataLocation), metadataLocation);
  const all = listingsByPath((await planScan(context.storage, table, headOf(table))).tasks);
  const [placed] = part.place ? decoded(table, part.place) : [];
  const group = {
    tasks: [...new Set(paths)].flatMap((path) => required(all.get(path), path)),
    place: placed && { specId: placed.specId, partition: placed.partition },
  };
  const { outputs, joined } = await rewriteGroup(context, withSqlNames(table), group, {
    ...options,
    targetBytes,
    clustering: clusteringOf(table, options),
  });
  const manifests = [...groupBy(outputs, ({ specId }) => specId).values()].map((files) =>
    encoded(table, files),
  );
  return JSON.stringify({ manifests, joined });
}

export function resultOf(table: TableMetadata, group: FileGroup, result: string): RewrittenGroup {
  const { manifests, joined } = JSON.parse(result) as { manifests: string[]; joined: boolean };
  return { ...group, joined, outputs: manifests.flatMap((text) => decoded(table, text)) };
}
