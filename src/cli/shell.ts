import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { type REPLServer, start } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { Engine } from '../../catalog/engine/engine.js';
import { RestCatalog } from '../../catalog/remote/rest-catalog.js';
import { openStorage, type StorageOptions } from '../../catalog/storage/open-storage.js';
import { FirnError } from '../../config/errors.js';
import { Frame, FrameCollection } from '../../jobs/frame/frame.js';
import { sql } from '../../jobs/frame/sql.js';
import { jobFor } from '../../jobs/job-api.js';
import type { JobHost } from '../../jobs/job-context.js';
import { Session } from '../../jobs/session.js';
import { defineTransform } from '../../jobs/transforms/custom.js';
import { daemonLookups } from '../runs/daemon-lookups.js';
import type { Client } from './client.js';
import { printable } from './output.js';

const GREETING = `Try: const t = job.read.table('ns.t'), then await t.show().
Writes stay only after await job.commit(). Bookmarks are off. Ctrl-D leaves.`;

function shown(value: unknown): string {
  if (value instanceof FirnError) return printable(`${value.message} [${value.code}]`, '\n');
  if (value instanceof Frame) return '[Frame: await its show(), printSchema() or count()]';
  if (value instanceof FrameCollection) return '[Frames: await their keys(), or get(name)]';
  return inspect(value, { colors: process.stdout.isTTY, depth: 6 });
}

/** Piped lines would all start at once, so each is passed on when the one before has ended. */
async function feed(repl: REPLServer, input: PassThrough): Promise<void> {
  let ready: () => void = () => undefined;
  repl.displayPrompt = () => ready();
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    await new Promise<void>((resolve) => {
      ready = resolve;
      input.write(`${line}\n`);
    });
  }
  input.end();
}

async function converse(names: object): Promise<void> {
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  if (!piped) console.log(GREETING);
  const writer = (value: unknown) => {
    if (piped && value instanceof Error) process.exitCode = 1;
    return shown(value);
  };
  // In the process's own context, so that the script's lists, dates and promises are Firn's too.
  const repl = start({
    prompt: piped ? '' : 'firn> ',
    input: piped ?? process.stdin,
    output: process.stdout,
    useGlobal: true,
    ignoreUndefined: true,
    writer,
  });
  Object.assign(globalThis, names);
  await Promise.all([
    once(repl, 'exit'),
    piped && Promise.race([feed(repl, piped), once(repl, 'exit')]),
  ]);
}

/** The engine runs here, not in a worker, so this process must be able to reach the tables' files. */
export async function runShell(
  client: Client,
  args: Readonly<Record<string, string>>,
): Promise<void> {
  const options = await client.call<StorageOptions>('GET', '/storage');
  const tempDir = await mkdtemp(join(tmpdir(), 'firn-shell-'));
  const host: JobHost = {
    loadBookmarks: () => Promise.resolve({ head: '', entries: [] }),
    stageBookmarks: () => Promise.resolve(),
    loadCounters: () => Promise.resolve([]),
    recordExport: () => Promise.resolve(),
    forgetExport: () => Promise.resolve(),
    abandonedExports: () => Promise.resolve([]),
    commitAlone: () => Promise.resolve(),
    ...daemonLookups((route) => client.call('GET', route), tempDir),
    requireNoTable: (folder) => client.call('POST', '/storage/free', { folder }),
  };
  const warehouse = {
    catalog: new RestCatalog({ url: client.url, headers: () => client.headers }),
    storage: openStorage({ ...options, cacheDir: join(tempDir, 'cache') }),
  };
  await Engine.with({ tempDir }, undefined, async (engine) => {
    const session = new Session(
      { ...warehouse, engine, engineOptions: { tempDir }, signal: engine.signal },
      host,
      { bookmarks: 'disable' },
    );
    session.context.log.onNote = (note) => console.error(printable(note));
    const job = jobFor(session, { name: 'shell', runId: 'shell', args, progress: console.error });
    await converse({ job, sql, defineTransform });
    await session.runner.drain().catch(() => undefined);
    if (session.hasUncommitted)
      console.error('The writes since the last job.commit() were dropped.');
    await session.abort();
  }).finally(() => rm(tempDir, { recursive: true, force: true }));
}
