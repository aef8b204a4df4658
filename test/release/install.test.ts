import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { PACKAGE_ROOT } from '../../src/package-info.js';
import { launchBrowser } from '../support/browser.js';
import { end, execute, succeed } from '../support/processes.js';
import { Scratch } from '../support/scratch.js';
import { blocksOf, commandsOf } from './manual.js';

const GUIDE = 'docs/getting-started.md';

const SOURCES = {
  async 'its tarball'(dir: Scratch) {
    const { stdout } = await succeed('npm', ['pack', '--silent', '--pack-destination', dir.path], {
      cwd: PACKAGE_ROOT,
    });
    return dir.at(stdout.trim());
  },
  /** What has been committed. */
  'a git url': () => Promise.resolve(`git+${pathToFileURL(PACKAGE_ROOT).href}`),
};

test.for(Object.entries(SOURCES))(
  'installed from %s, in an empty folder, Firn does what its guide says',
  async ([, source]) => {
    const dir = new Scratch();
    onTestFinished(() => dir.remove());
    const env = { PATH: dir.at('node_modules', '.bin') + delimiter + process.env.PATH };
    const here = { cwd: dir.path, env };
    await succeed('npm', ['init', '-y'], here);
    await succeed(
      'npm',
      ['install', '--prefer-offline', '--no-audit', '--no-fund', await source(dir)],
      here,
    );

    const daemon = spawn('firn', ['serve', '--port', '0'], {
      cwd: dir.path,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    onTestFinished(() => end(daemon));
    const ended = text(daemon.stderr).then((log) => [log]);
    const [said] = await Promise.race([once(daemon.stdout, 'data') as Promise<Buffer[]>, ended]);
    expect(String(said)).toMatch(/^Firn is listening/);
    const FIRN_URL = /http\S+/.exec(String(said))?.[0] ?? '';
    for (const { file, code } of blocksOf(GUIDE)) if (file) dir.write(file, code);
    let printed = '';
    for (const command of commandsOf(GUIDE))
      printed += (await succeed('sh', ['-c', command], { ...here, env: { ...env, FIRN_URL } }))
        .stdout;
    expect(printed).toContain('Rewrote 2 files');
    expect(printed).toContain(blocksOf(GUIDE).at(-1)?.code);

    dir.write(
      'wrong.ts',
      "import { defineJob } from 'firn';\nexport default defineJob((job) => job.read.csv('a', { header: 'no' }).limt(1));\n",
    );
    const flags = '--noEmit --strict --skipLibCheck --module nodenext repeat.ts wrong.ts'.split(
      ' ',
    );
    const { stdout: faults } = await execute(
      join(PACKAGE_ROOT, 'node_modules', '.bin', 'tsc'),
      flags,
      here,
    );
    expect(faults.match(/^\S+?(?=\(\d)|TS\d+/gm)).toEqual([
      'wrong.ts',
      'TS2322',
      'wrong.ts',
      'TS2551',
    ]);

    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.goto(`${FIRN_URL}/#/tables/shop.orders`);
    expect(await page.getByLabel('Rows', { exact: true }).textContent()).toBe('5');
  },
);
