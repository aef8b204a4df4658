import { tableNameText } from '../../format/table-name.js';
import type { Storage } from '../../storage/storage.js';
import type { LoadedTable, Warehouse } from '../catalog.js';
import type { OwnershipRecord } from './record.js';

export type TableFile = Omit<LoadedTable, 'name'>;

/** A table whose files are to be deleted. Both calls give what holds now. */
export interface Owner {
  readonly name: string;
  readonly storage: Storage;
  load(): Promise<TableFile>;
  record(): Promise<OwnershipRecord>;
}

export function ownerOf({ catalog, storage }: Warehouse, { name }: LoadedTable): Owner {
  return {
    name: tableNameText(name),
    storage,
    load: () => catalog.loadTable(name),
    record: async () => (await catalog.ownership?.(name)) ?? {},
  };
}
