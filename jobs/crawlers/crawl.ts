import { type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { isInside } from '../../catalog/storage/location.js';
import { locationOf } from '../../catalog/table/external-table.js';
import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { counted, type Report, someLines } from '../../config/report.js';
import { Connection, type FindConnection } from '../connectors/connections/connection.js';
import { describeConnection } from './describe-connection.js';
import { describeFolder, type FoundTable, lastSegment } from './describe-tables.js';
import { type Ledger, LEDGER_VERSION, parseLedger, printLedger } from './ledger.js';
import { type CrawlPlan, type CrawlState, namer, planCrawl } from './plan-crawl.js';
import { surveyFiles } from './survey-files.js';

export type CrawlChange = Pick<CrawlPlan, 'save' | 'drop'> & { readonly ledger: string };

export interface CrawlContext extends DataContext {
  readonly signal: AbortSignal;
  readonly progress: (message: string) => void;
  readonly findConnection: FindConnection;
  /** Whether a table of the catalog, or one that was dropped and can be restored, has this folder. */
  isKnownTable(folder: string): Promise<boolean>;
  register(name: TableName, folder: string): Promise<void>;
  /** One transaction. */
  commit(change: CrawlChange): Promise<void>;
}

async function survey(
  context: CrawlContext,
  { spec, tables: known, converted }: CrawlState,
  before: Ledger,
  changed?: ReadonlySet<string>,
) {
  const { engine, storage, progress } = context;
  const found = {
    tables: [] as FoundTable[],
    iceberg: [] as string[],
    notes: [] as string[],
    ledger: new Map() as Ledger,
    filesRead: 0,
  };
  const note = (text: string) => void found.notes.push(text);
  for (const target of spec.targets) {
    progress(`Crawling ${target.path ?? target.connection}`);
    if (target.path === undefined) {
      const describe = (connection: Connection) =>
        describeConnection(engine, connection, target, note);
      found.tables.push(
        ...(await Connection.with(
          context.findConnection,
          target.connection ?? '',
          context.signal,
          describe,
        )),
      );
      continue;
    }
    const folder = { root: await storage.identify(target.path), exclude: target.exclude };
    const { ledger, filesRead } = await surveyFiles(context, folder, {
      spec,
      before,
      changed,
      progress,
    });
    if (ledger.size === 0) note(`There is no file at ${folder.root}`);
    const kept = [...(spec.tableLevel === undefined ? known.map(locationOf) : []), ...converted]
      .filter((location) => isInside(location, folder.root))
      .map((location) => location.slice(folder.root.length + 1));
    const { tables, iceberg } = await describeFolder(
      engine,
      folder,
      ledger,
      { ...spec, kept: new Set(kept) },
      note,
    );
    found.tables.push(...tables);
    found.iceberg.push(...iceberg);
    found.filesRead += filesRead;
    for (const [location, file] of ledger) found.ledger.set(location, file);
  }
  return found;
}

/** A table that the catalog has is left alone: its commits go through Firn, so no file is newer. */
async function registerAll(
  context: CrawlContext,
  folders: readonly string[],
  plan: CrawlPlan,
  nameFor: ReturnType<typeof namer>,
  dryRun: boolean,
) {
  let count = 0;
  for (const folder of folders) {
    if (await context.isKnownTable(folder)) continue;
    const name = nameFor(lastSegment(folder).replace(/-[\da-f]{8,}$/, ''), folder);
    try {
      if (!dryRun) await context.register(name, folder);
      plan.steps.push(`Register ${tableNameText(name)} from ${folder}`);
      count++;
    } catch (error) {
      if (!(error instanceof FirnError) || (error.status >= 500 && !hasCode(error, 'CORRUPT_FILE')))
        throw error;
      plan.notes.push(`Passed over the Iceberg table at ${folder}: ${error.message}`);
    }
  }
  return count;
}

export async function crawl(
  context: CrawlContext,
  name: string,
  state: CrawlState,
  { dryRun = false, full = false } = {},
): Promise<Report> {
  const { spec } = state;
  const rules = JSON.stringify([LEDGER_VERSION, spec.targets, spec.classifiers]);
  const before = full ? undefined : parseLedger(state.ledger, rules);
  // Taken before anything is listed, so that the event of a file that the listing misses stays queued.
  const events = spec.eventQueue
    ? await (await import('./file-events.js')).takeFileEvents(spec.eventQueue)
    : undefined;
  let committed = false;
  try {
    const found = await survey(
      context,
      state,
      before ?? (new Map() as Ledger),
      before && events?.locations,
    );
    const nameFor = namer(state);
    const plan = planCrawl(name, state, found.tables, nameFor);
    const tablesRegistered = await registerAll(context, found.iceberg, plan, nameFor, dryRun);
    if (!dryRun)
      await context.commit({
        save: plan.save,
        drop: plan.drop,
        ledger: printLedger(found.ledger, rules),
      });
    committed = !dryRun;
    const changes = Object.entries({ ...plan.metrics, tablesRegistered })
      .filter(([, count]) => count > 0)
      .map(
        ([metric, count]) =>
          `${count} ${dryRun ? 'to be ' : ''}${metric.replace('tables', '').toLowerCase()}`,
      );
    return {
      summary: `Found ${counted(found.tables.length + found.iceberg.length, 'table')}: ${changes.join(', ') || 'no change'}`,
      steps: someLines(plan.steps, String),
      notes: someLines([...plan.notes, ...found.notes], String),
      metrics: {
        ...plan.metrics,
        tablesRegistered,
        filesSeen: found.ledger.size,
        filesRead: found.filesRead,
      },
    };
  } finally {
    await events?.settle({ committed });
  }
}
