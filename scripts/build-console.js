// Bundles the console into dist/console, unless nothing that it is made of has changed.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const FILES = ['package-lock.json', 'jobs/job-file.ts'];
const FOLDERS = ['src/console', 'jobs/examples', 'config', 'optimizers', 'catalog/format'];
const modifiedMs = (...path) =>
  statSync(join(root, ...path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

const newestMs = Math.max(
  ...FILES.map((file) => modifiedMs(file)),
  ...FOLDERS.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((name) => modifiedMs(folder, name)),
  ),
);

if (modifiedMs('dist/console/index.html') < newestMs) {
  const { build } = await import('vite');
  await build({
    configFile: false,
    root: join(root, 'src/console'),
    base: './',
    logLevel: 'error',
    build: {
      outDir: join(root, 'dist/console'),
      emptyOutDir: true,
      target: 'es2023',
      cssTarget: 'chrome123',
      license: { fileName: 'licenses.md' },
    },
  });
}
