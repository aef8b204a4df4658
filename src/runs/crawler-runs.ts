import { parseNameParts, tableNameText } from '../../catalog/format/table-name.js';
import { noteNewName, findEntry } from '../../catalog/service/entries.js';
import {
  dropExternalTable,
  findExternalTable,
  listExternalTables,
  saveExternalTable,
} from '../../catalog/service/external-tables.js';
import { claimFolders, soleClaim } from '../../catalog/service/folders.js';
import { namespaceKey } from '../../catalog/service/namespaces.js';
import type { Db } from '../../catalog/store/store.js';
import { locationOf } from '../../catalog/table/external-table.js';
import { mapParallel } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import type { CrawlChange } from '../../jobs/crawlers/crawl.js';
import type { CrawlState } from '../../jobs/crawlers/plan-crawl.js';
import { requireDefinition } from '../definitions/store.js';
import type { Task } from './task.js';

/** The daemon's side of crawls, and of conversions of what they find. */

const convertedLocations = async (db: Db) =>
  (
    await db
      .selectFrom('converted_tables')
      .innerJoin('entries', 'id', 'entry_id')
      .select('location')
      .execute()
  ).map(({ location }) => location);

export async function crawlStateOf(db: Db, crawler: string): Promise<CrawlState> {
  const { spec } = await requireDefinition(db, 'crawler', crawler);
  const namespace = namespaceKey(parseNameParts(spec.namespace));
  const entries = await db
    .selectFrom('entries')
    .select('name')
    .where('namespace', '=', namespace)
    .execute();
  const stored = await db
    .selectFrom('crawls')
    .select('ledger')
    .where('crawler', '=', crawler)
    .executeTakeFirst();
  const classifiers = await mapParallel(spec.classifiers, 1, async (each) => {
    if (typeof each !== 'string') return each;
    const { classification: name = each, ...rest } = (
      await requireDefinition(db, 'classifier', each)
    ).spec;
    return { name, ...rest };
  });
  return {
    spec: { ...spec, classifiers },
    ledger: stored?.ledger,
    tables: (await listExternalTables(db)).filter(
      (table) => table.crawler === crawler && namespaceKey(table.name.namespace) === namespace,
    ),
    taken: entries.map(({ name }) => name),
    converted: await convertedLocations(db),
  };
}

export async function applyCrawl(
  trx: Db,
  crawler: string,
  { save, drop, ledger }: CrawlChange,
): Promise<void> {
  await requireDefinition(trx, 'crawler', crawler);
  for (const name of [...drop, ...save.map((table) => table.name)]) {
    const owner = (await findExternalTable(trx, name))?.crawler ?? crawler;
    if (owner !== crawler)
      throw new FirnError(
        'CONCURRENT_CHANGE',
        `The crawler ${owner} has taken the name ${tableNameText(name)} meanwhile`,
      );
  }
  for (const name of drop) await dropExternalTable(trx, name);
  for (const table of save) await saveExternalTable(trx, table);
  await trx
    .insertInto('crawls')
    .values({ crawler, ledger })
    .onConflict((conflict) => conflict.column('crawler').doUpdateSet({ ledger }))
    .execute();
}

/** In the transaction that ends the run: the new table takes the external one's name. */
export async function settleConversion(
  trx: Db,
  { table, draft }: Extract<Task, { kind: 'convert' }>,
): Promise<void> {
  const external = await findExternalTable(trx, table);
  const entry = await findEntry(trx, draft);
  await dropExternalTable(trx, table);
  if (!entry || (await findEntry(trx, table))) return;
  await trx.updateTable('entries').set({ name: table.name }).where('id', '=', entry.id).execute();
  await noteNewName(trx, entry.id);
  if (!external) return;
  const location = locationOf(external);
  await trx
    .insertInto('converted_tables')
    .values({ location, entry_id: entry.id })
    .onConflict((conflict) => conflict.column('location').doUpdateSet({ entry_id: entry.id }))
    .execute();
  // So that no job overwrites or purges the files. Where a table has the folder, none can anyway.
  await claimFolders(trx, entry.id, [soleClaim(location)]).catch((error: unknown) => {
    if (!hasCode(error, 'LOCATION_IN_USE')) throw error;
  });
}
