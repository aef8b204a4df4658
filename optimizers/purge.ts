import { parseTableMetadata } from '../catalog/format/table-metadata-json.js';
import type { TableMetadata } from '../catalog/format/table-metadata.js';
import { isS3 } from '../catalog/storage/location.js';
import { Deleter } from '../catalog/table/deleter.js';
import type { OwnershipRecord } from '../catalog/table/ownership/record.js';
import { Reachability } from '../catalog/table/reachability.js';
import { sumOf } from '../config/collections.js';
import { FirnError, hasCode } from '../config/errors.js';
import { counted, type Report } from '../config/report.js';
import { formatSize } from '../config/units.js';
import type { OptimizerContext } from './optimizer.js';
import { Quarantine } from './orphans/quarantine.js';
import { oldMetadataFiles } from './retention/old-metadata.js';

/** Deletes the files that a dropped table reaches inside its own folders, and no others. */
export async function purgeTable(
  {
    storage,
    allowedLocations,
    signal,
  }: Pick<OptimizerContext, 'storage' | 'allowedLocations' | 'signal'>,
  tableName: string,
  metadataLocation: string,
  ownership: (table: TableMetadata) => Promise<OwnershipRecord> = () => Promise.resolve({}),
): Promise<Report> {
  if (!(await storage.stat(metadataLocation)))
    return { summary: 'The files are gone already', metrics: {} };
  const metadata = parseTableMetadata(await storage.read(metadataLocation), metadataLocation);
  const table = { metadata, metadataLocation };
  const deleter = await Deleter.for({
    name: tableName,
    storage,
    record: () => ownership(metadata),
    load: () => Promise.resolve(table),
  });
  // Nothing is kept, so a part that is missing can only leave files behind.
  const tolerate = (error: unknown) => hasCode(error, 'FILE_NOT_FOUND');
  const reached = await new Reachability(storage, signal, tolerate).ofTable(table);
  const files = [...reached, ...(await oldMetadataFiles(storage, table))];

  await deleter.proveAgain();
  const { deleted, foreign, failures } = await deleter.delete(files);
  const checksums = deleted
    .filter(({ location }) => !isS3(location))
    .map(({ location }) => ({ location: location.replace(/[^/]+$/, '.$&.crc') }));
  await deleter.delete(checksums);
  const quarantined = await (await Quarantine.of(storage, allowedLocations, metadata)).list();
  await deleter.protectNeighbours(quarantined.map(({ origin }) => origin));
  const unneeded = quarantined.filter(({ origin }) => !deleter.needs({ location: origin }));
  failures.push(...(await storage.delete(unneeded.map(({ location }) => location))));
  const [failure] = failures;
  if (failure)
    throw new FirnError('STORAGE_FAILED', `Cannot delete ${failure.location}: ${failure.problem}`);
  const bytesDeleted = sumOf(deleted, (file) => file.sizeBytes);
  return {
    summary: `Purged ${tableName} (${formatSize(bytesDeleted)})`,
    notes:
      foreign.length > 0
        ? [`Left ${counted(foreign.length, 'file')} outside the table's folders`]
        : [],
    metrics: { bytesDeleted },
  };
}
