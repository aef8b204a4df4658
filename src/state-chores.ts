import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { link, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path/posix';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { tableNameText } from '../catalog/format/table-name.js';
import { listEntries, nameOf } from '../catalog/service/entries.js';
import { openStorage } from '../catalog/storage/open-storage.js';
import { backUp, type BackupLine, restore } from '../catalog/store/backup.js';
import {
  type Db,
  movedMarkPath,
  openStore,
  sqlitePath,
  type StoreOptions,
} from '../catalog/store/store.js';
import { isMetadataFile, metadataVersion } from '../catalog/table/write/file-names.js';
import { mapParallel } from '../config/collections.js';
import { FirnError, problemOf } from '../config/errors.js';
import { counted, someLines } from '../config/report.js';
import type { Settings } from '../config/settings.js';
import { issueAdminToken } from './auth/credentials.js';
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

/** The tables whose folders hold commits from after the backup. */
async function tablesBehind(db: Db, settings: Settings): Promise<string[]> {
  const storage = openStorage(storageOptions(settings, settings.dataDir));
  const remarks = await mapParallel(await listEntries(db, 'table'), 8, async (entry) => {
    const name = tableNameText(nameOf(entry));
    const own = entry.metadata_location;
    let newest = own;
    try {
      for await (const { location } of storage.list(dirname(own), isMetadataFile))
        if ((metadataVersion(location) ?? 0) > (metadataVersion(newest) ?? 0)) newest = location;
    } catch (error) {
      return `${name} could not be checked: ${problemOf(error)}`;
    }
    return newest === own ? [] : `${name} is behind ${newest}`;
  });
  return remarks.flat();
}

export async function restoreState(settings: Settings, file: string): Promise<string> {
  const rows = await restore(linesOf(file), (version) =>
    openStore(settings.dataDir, { url: settings.stateUrl, version }),
  );
  const behind = await withState(settings, {}, (db) => tablesBehind(db, settings));
  const advice =
    behind.length > 0
      ? [
          'To keep the newer commits, drop each of these and register that file before anything writes to it.',
        ]
      : [];
  return [`Restored ${counted(rows, 'row')}`, ...someLines(behind, String), ...advice].join('\n');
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
  return withState({ ...settings, stateUrl: undefined }, {}, async (db) => {
    const rows = await restore(backUp(db), (version) =>
      openStore(dataDir, { url, alongside: true, version }),
    );
    await writeFile(movedMarkPath(dataDir), '', { flush: true });
    await withState({ ...settings, stateUrl: url }, { alongside: true }, (moved) =>
      copyLogs(moved, new FileLogs(dataDir)),
    );
    return `Moved ${counted(rows, 'row')}. Start daemons and workers with that --state-url, and with --warehouse ${settings.warehouse}`;
  });
}
