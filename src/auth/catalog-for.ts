import type { Properties } from '../../catalog/format/table-metadata.js';
import type { Namespace } from '../../catalog/format/table-name.js';
import { isInDefaultLocation } from '../../catalog/service/entries.js';
import { barsOn, clearFiles, foreignFile, type MayRead } from '../../catalog/service/file-fence.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { guardedStorage } from '../../catalog/storage/wrapped-storage.js';
import type { Access } from './access.js';

/** Whoever owns a folder can read and delete all that is in it, so only an administrator chooses one. */
export function catalogFor(access: Access, catalog: CatalogService): CatalogService {
  if (access.isAdmin) return catalog;
  return {
    ...catalog,
    async requireMayClaim(name, folders) {
      for (const folder of folders)
        if (!(await isInDefaultLocation(catalog, name, folder)))
          throw access.refusal(
            `may not choose the location ${folder}: that takes the right administer on the catalog`,
          );
    },
    async requireMayBorrow(folders) {
      for (const folder of folders)
        if ((await barsOn(catalog.db, folder, readerOf(access))).bars.length > 0)
          throw foreignFile(folder);
    },
  };
}

/** A run of users' code reads plain files, whether or not a crawler has made a table of them. */
export const readerOf =
  (access: Access): MayRead =>
  ({ kind, name }) =>
    access.may('read', name) || (kind === 'external' && access.principal.run !== undefined);

/** The storage from which to read a table's files for a caller. */
export function storageFor(access: Access, catalog: CatalogService): Storage {
  if (access.may('read')) return catalog.storage;
  return guardedStorage(catalog.storage, (files) => clearFiles(catalog, readerOf(access), files));
}

export function requireMaySet(access: Access, namespace: Namespace, properties: Properties): void {
  if ('location' in properties) access.require('administer');
  if (Object.keys(properties).length > 0) access.require('write', namespace);
}

/** Whoever may write a table may make the namespaces that lead to it. */
export function requireMayCreateNamespace(
  access: Access,
  namespace: Namespace,
  properties: Properties,
): void {
  access.requireWithin('write', namespace);
  requireMaySet(access, namespace, properties);
}
