import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { link, rm, writeFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { journalPlace, readNameJournal } from '../catalog/service/name-journal.js';
import { findDoubt } from '../catalog/service/ownership.js';
import { catalogService } from '../catalog/service/service.js';
import { openStorage } from '../catalog/storage/open-storage.js';
import { findAnnotated } from '../catalog/store/annotations.js';
import { backUp, type BackupLine, restore } from '../catalog/store/backup.js';
import {
  type Db,
  movedMarkPath,
  openStore,
  sqlitePath,
  type StoreOptions,
} from '../catalog/store/store.js';
import { FirnError, problemOf } from '../config/errors.js';
import { counted, someLines } from '../config/report.js';
import type { Settings } from '../config/settings.js';
import { issueAdminToken } from './auth/credentials.js';
import { checkIfMoved, confirmState, settleState } from './recovery/check-state.js';
import { changedNames, rebuildCatalog, unknownRecords } from './recovery/rebuild.js';
import {
  findPlace,
  isSameState,
  notePlace,
  noteRestored,
  type Place,
  placeOf,
} from './recovery/state-place.js';
import { storageOptions } from './runs/engine-settings.js';
import { FileLogs, SharedLogs } from './runs/run-logs.js';

/** What `firn state` does. Each returns what to tell people. */

async function withState<T>(
  { dataDir, stateUrl: url }: Settings,
  options: StoreOptions,
  work: (db: Db) => Promise<T>,
) {
  if (!url && !existsSync(sqlitePath(dataDir)))
    throw new FirnError(
      'FILE_NOT_FOUND',
      `${dataDir} holds no state; pass --data-dir or --state-url`,
    );
  const store = await openStore(dataDir, { url, ...options });
  return work(store.db).finally(() => store.close());
}

export const newAdminToken = (settings: Settings) =>
  withState(settings, { alongside: true }, issueAdminToken);

/** The file appears whole, and replaces none. */
export function backUpState(settings: Settings, file: string): Promise<string> {
  if (existsSync(file)) throw new FirnError('FILE_EXISTS', `${file} exists`);
  return withState(settings, { alongside: true }, async (db) => {
    const draft = `${file}.${randomUUID()}`;
    let rows = 0;
    async function* lines() {
      for await (const line of backUp(db)) {
        if ('end' in line) rows = line.end;
        yield `${JSON.stringify(line)}\n`;
      }
    }
    try {
      await pipeline(lines(), createGzip(), createWriteStream(draft, { mode: 0o600, flush: true }));
      await link(draft, file);
    } catch (cause) {
      throw new FirnError('STORAGE_FAILED', `Cannot write ${file}: ${problemOf(cause)}`, { cause });
    } finally {
      await rm(draft, { force: true });
    }
    return `Wrote ${counted(rows, 'row')} to ${file}`;
  });
}

async function* linesOf(file: string): AsyncGenerator<BackupLine> {
  const source = createReadStream(file);
  const input = createGunzip();
  source.on('error', (error) => input.destroy(error)).pipe(input);
  try {
    for await (const line of createInterface({ input })) yield JSON.parse(line) as BackupLine;
  } catch (cause) {
    throw new FirnError('INVALID_INPUT', `Cannot read the backup ${file}: ${problemOf(cause)}`, {
      cause,
    });
  } finally {
    source.destroy();
  }
}

function catalogOf(db: Db, settings: Settings) {
  const { dataDir, warehouse, keepDropped: keepDroppedMs } = settings;
  const storage = openStorage(storageOptions(settings, dataDir));
  return catalogService({ db, storage, warehouse, keepDroppedMs });
}

const said = (first: string, remarks: readonly string[], ...last: (string | false | undefined)[]) =>
  [first, ...someLines(remarks, String), ...last.filter(Boolean)].join('\n');

const adviceOn = async (db: Db) =>
  (await findAnnotated(db, 'entry', 'behind')) &&
  'A table that is behind takes no commit and loses no file until `firn table reconcile` has chosen its history.';

export async function restoreState(settings: Settings, file: string): Promise<string> {
  const open = (version?: string) =>
    openStore(settings.dataDir, { url: settings.stateUrl, version });
  const rows = await restore(linesOf(file), open, (trx) => noteRestored(trx));
  return withState(settings, {}, async (db) => {
    const catalog = catalogOf(db, settings);
    // The daemon checks again when it starts, with the locations that it is allowed.
    const remarks = await checkIfMoved(catalog, settings);
    const journal = await readNameJournal(catalog).catch(() => []);
    const newer = (await unknownRecords(catalog, journal)).length;
    return said(
      `Restored ${counted(rows, 'row')}`,
      [...remarks, ...(await changedNames(catalog, journal))],
      await adviceOn(db),
      newer > 0 &&
        `The backup lacks ${newer} of the warehouse's tables and views; \`firn state rebuild\` adds them.`,
      await findDoubt(db),
    );
  });
}

export function confirmOwnership(settings: Settings): Promise<string> {
  return withState(settings, { alongside: true }, async (db) => {
    const remarks = await confirmState(catalogOf(db, settings), settings);
    return said('This state owns its tables', remarks, await adviceOn(db));
  });
}

export async function rebuildState(settings: Settings): Promise<string> {
  const store = await openStore(settings.dataDir, { url: settings.stateUrl });
  try {
    const catalog = catalogOf(store.db, settings);
    const original = (await journalPlace(catalog)) as Place | undefined;
    const isNew = !(await store.db.selectFrom('entries').select('id').executeTakeFirst());
    if (original && isNew) await noteRestored(store.db, original);
    const checked = await settleState(catalog, settings);
    const { added, remarks } = await rebuildCatalog(catalog);
    const first = `Added ${added.length} of the tables and views in ${settings.warehouse}`;
    return said(first, [...checked, ...remarks, ...added.sort()], await findDoubt(store.db));
  } finally {
    await store.close();
  }
}

async function copyLogs(db: Db, from: FileLogs): Promise<void> {
  const to = new SharedLogs(db);
  for (const { id } of await db.selectFrom('runs').select('id').execute())
    for (
      let offset = 0, page;
      (page = await from.read(id, offset)).length > 0;
      offset += page.length
    )
      await to.append(id, offset, page);
}

/** The old state is marked, since two catalogs over the same tables would undo each other's commits. */
export function moveState(settings: Settings, url: string): Promise<string> {
  const { dataDir } = settings;
  if (!/^postgres(ql)?:\/\//.test(url))
    throw new FirnError('INVALID_ARGUMENT', 'The url is not like postgresql://user@host/database');
  const here = { ...settings, stateUrl: undefined };
  return withState(here, {}, async (db) => {
    const former = await findPlace(db);
    // A copy that has not been checked yet stays one.
    const isOriginal = !former || isSameState(former, await placeOf(db, here));
    const rows = await restore(backUp(db), (version) =>
      openStore(dataDir, { url, alongside: true, version }),
    );
    await writeFile(movedMarkPath(dataDir), '', { flush: true });
    const there = { ...settings, stateUrl: url };
    await withState(there, { alongside: true }, async (moved) => {
      if (isOriginal) await notePlace(moved, await placeOf(moved, there));
      await copyLogs(moved, new FileLogs(dataDir));
    });
    return `Moved ${counted(rows, 'row')}. Start daemons and workers with that --state-url, and with --warehouse ${settings.warehouse}`;
  });
}
