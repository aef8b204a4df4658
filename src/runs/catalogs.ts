import type { Logger } from 'pino';
import type { TableName } from '../../catalog/format/table-name.js';
import { connectCatalog } from '../../catalog/remote/connect.js';
import type { RestCatalog } from '../../catalog/remote/rest-catalog.js';
import { nameOf, requireEntry } from '../../catalog/service/entries.js';
import type { CatalogService } from '../../catalog/service/service.js';
import { loadTable } from '../../catalog/service/tables.js';
import type { EntryRow } from '../../catalog/store/schema.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { packBy } from '../../config/collections.js';
import type { Settings } from '../../config/settings.js';
import { type MaintainedTable, nameSubject } from '../../optimizers/policies.js';
import { requireCatalog } from './engine-settings.js';

/** The last two are known, without reading anything, for Firn's own tables only. */
export interface ListedTable extends MaintainedTable {
  readonly metadataLocation?: string;
  readonly commits?: number;
}

const RELIST_MS = 60_000;
const PAGE_TABLES = 100;

const ownTable = (entry: EntryRow): ListedTable => ({
  id: entry.id,
  catalog: '',
  name: nameOf(entry),
  metadataLocation: entry.metadata_location,
  commits: entry.commits,
});

const remoteTable = (catalog: string, name: TableName): ListedTable => ({
  id: `${catalog}:${nameSubject(name)}`,
  catalog,
  name,
});

/** The tables that Firn maintains: its own, under the catalog name '', and those of other catalogs. */
export class Catalogs {
  private readonly connections = new Map<string, Promise<RestCatalog>>();
  private readonly listings = new Map<string, { atMs: number; tables: ListedTable[] }>();

  constructor(
    private readonly parts: { catalog: CatalogService; settings: Settings; log: Logger },
  ) {}

  async *pages(catalog: string, nowMs: number): AsyncGenerator<readonly ListedTable[]> {
    if (catalog !== '') return yield* packBy(this.listRemote(catalog, nowMs), PAGE_TABLES, () => 1);
    const all = this.parts.catalog.db
      .selectFrom('entries')
      .selectAll()
      .where('kind', '=', 'table')
      .orderBy('id')
      .limit(PAGE_TABLES);
    for (
      let page: EntryRow[] = [];
      (page = await all.where('id', '>', page.at(-1)?.id ?? '').execute()).length > 0;
    )
      yield page.map(ownTable);
  }

  /** In the background, so that a slow catalog holds nothing up. */
  private listRemote(catalog: string, nowMs: number): readonly ListedTable[] {
    const listing = this.listings.get(catalog) ?? { atMs: 0, tables: [] };
    this.listings.set(catalog, listing);
    if (Math.abs(nowMs - listing.atMs) >= RELIST_MS) {
      listing.atMs = nowMs;
      this.connect(catalog)
        .then((remote) => remote.listTables())
        .then((names) => (listing.tables = names.map((name) => remoteTable(catalog, name))))
        .catch((err: unknown) =>
          this.parts.log.warn({ err, catalog }, 'cannot list the tables of a catalog'),
        );
    }
    return listing.tables;
  }

  async find(catalog: string, name: TableName): Promise<ListedTable> {
    return catalog
      ? remoteTable(catalog, name)
      : ownTable(await requireEntry(this.parts.catalog.db, 'table', name));
  }

  async load({ catalog, name }: Omit<MaintainedTable, 'id'>): Promise<LoadedTable> {
    return catalog
      ? (await this.connect(catalog)).loadTable(name)
      : loadTable(this.parts.catalog, name);
  }

  private async connect(name: string): Promise<RestCatalog> {
    const connection =
      this.connections.get(name) ?? connectCatalog(requireCatalog(this.parts.settings, name));
    this.connections.set(name, connection);
    connection.catch(() => this.connections.delete(name));
    return connection;
  }
}
