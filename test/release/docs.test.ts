import { chmodSync, existsSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { PACKAGE_ROOT } from '../../src/package-info.js';
import { CLI, TestDaemon } from '../support/daemon.js';
import { execute, succeed } from '../support/processes.js';
import { Scratch } from '../support/scratch.js';
import { blocksOf, commandsOf, PAGES, textOf } from './manual.js';

const anchorsOf = (page: string) =>
  [...textOf(page).matchAll(/^#+ (.*)$/gm)].map(([, title = '']) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads somewhere, and the README to every page', () => {
  const broken = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)].flatMap(
      ([link, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return existsSync(join(PACKAGE_ROOT, target)) &&
          (!anchor || anchorsOf(target).includes(anchor))
          ? []
          : `${page} ${link}`;
      },
    ),
  );
  expect([
    broken,
    PAGES.slice(1).filter((page) => !textOf('README.md').includes(`(${page})`)),
  ]).toEqual([[], []]);
});

test('every command parses', async () => {
  // The shell expands patterns and follows redirections where it runs.
  const dir = new Scratch();
  onTestFinished(() => dir.remove());
  for (const command of PAGES.flatMap(commandsOf)) {
    const words = await succeed(
      'sh',
      [
        '-c',
        `firn() { printf '%s\\0' "$@"; }; ${command.replace(/^.*\| | > [\w.]+( +#.*)?$/g, '')}`,
      ],
      { cwd: dir.path },
    );
    const program = createProgram().hook('preAction', () => Promise.reject(new Error('parsed')));
    await expect(
      program.parseAsync(words.stdout.split('\0').slice(0, -1), { from: 'user' }),
      command,
    ).rejects.toThrow('parsed');
  }
});

test('every TypeScript example has the right types', async () => {
  const dir = new Scratch();
  onTestFinished(() => dir.remove());
  dir.write('node_modules/.keep', '');
  symlinkSync(PACKAGE_ROOT, dir.at('node_modules', 'firn'));
  const given = dir.write(
    'given.d.ts',
    "declare const job: import('firn').Job, frame: import('firn').Frame, orders: typeof frame, customers: typeof frame;",
  );
  const files = PAGES.flatMap((page) =>
    blocksOf(page).flatMap(({ language, code }, index) =>
      language === 'ts' ? dir.write(`${page}.${index}.mts`, code) : [],
    ),
  );
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2023'.split(' ');
  const { stdout, status } = await execute(
    join(PACKAGE_ROOT, 'node_modules', '.bin', 'tsc'),
    [...flags, given, ...files],
    { cwd: dir.path },
  );
  expect([stdout, status, files.length > 10]).toEqual(['', 0, true]);
});

const ORDERS = 'id,placed_at\n1,2026-12-01T08:00:00Z\n';

const load = (daemon: TestDaemon, table: string, content = ORDERS) =>
  daemon.firn('load', table, daemon.dir.write('first.csv', content));

/** What each page takes for granted. The guide is followed by the test of installing. */
const SCENES: Readonly<Record<string, (daemon: TestDaemon) => unknown>> = {
  tables: ({ dir }) => ['orders.csv', 'new.csv'].map((name) => dir.write(name, ORDERS)),
  sql: async (daemon) => [
    await load(daemon, 'air.flights', 'origin,delay,date\nSFO,1,2001-07-01\n'),
    await load(daemon, 'shop.orders'),
  ],
  optimizers: async (daemon) => [
    await load(daemon, 'shop.orders'),
    await load(daemon, 'events.raw'),
  ],
  files: ({ dir }) => [
    dir.write('orders/a.csv', ORDERS),
    dir.write('more.jsonl.gz', gzipSync('{"id":2}\n')),
  ],
  frames: (daemon) => load(daemon, 'shop.orders'),
  crawlers: ({ dir }) => dir.write('lake/orders/year=2026/a.csv', ORDERS),
  async jobs(daemon) {
    await load(daemon, 'shop.orders', 'store_id,amount,placed_at\n1,5,2026-12-01 08:00:00\n');
    daemon.dir.write('stores.csv', 'store_id,region\n1,north\n');
    daemon.dir.write('orders/a.csv', 'id,amount\n1,5\n');
  },
  async pipelines(daemon) {
    await load(daemon, 'shop.sales');
    daemon.dir.write('pipelines/sales.ts', 'export default () => undefined;');
    daemon.dir.write('lake/raw/a.csv', ORDERS);
  },
  access: ({ dir }) => dir.write('sync.ts', 'export default () => undefined;'),
};

const NEEDS_MORE = /^firn serve|\b(ID|RUN)\b/;

test.for(Object.entries(SCENES))(
  'the commands of %s.md work as they are written',
  async ([name, prepare]) => {
    const [page, daemon] = [
      `docs/${name}.md`,
      await TestDaemon.start(...(name === 'access' ? ['--auth', 'on'] : [])),
    ];
    onTestFinished(() => daemon.close());
    const { dir, url: FIRN_URL, token: FIRN_TOKEN } = daemon;
    const local = (text: string) => text.replace(/(\/srv|s3:\/)\/lake/g, dir.at('lake'));
    chmodSync(
      dir.write('bin/firn', `#!/bin/sh\nexec '${process.execPath}' '${CLI}' "$@"\n`),
      0o755,
    );
    for (const { file, code } of blocksOf(page)) if (file) dir.write(file, local(code));
    await prepare(daemon);
    const commands = commandsOf(page).filter((command) => !NEEDS_MORE.test(command));
    expect(commands).not.toEqual([]);
    const env = { FIRN_URL, FIRN_TOKEN, PATH: dir.at('bin') + delimiter + process.env.PATH };
    for (const command of commands)
      await succeed('sh', ['-c', local(command)], { cwd: dir.path, env });
  },
);
