import { defineConfig } from 'vitest/config';
import { AWS_ENV } from './test/support/processes.js';

// A zone with a fractional offset exposes any code that leans on local time.
const env = { TZ: 'Asia/Kathmandu', ...AWS_ENV };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,browser,release}/**'],
          env,
          testTimeout: 60_000,
          hookTimeout: 60_000,
          maxWorkers: 2,
          // Loading the engine and the source afresh for each file would take a minute in all.
          isolate: false,
        },
      },
      {
        // The same tests as on SQLite: those of all that is kept in the state.
        test: {
          name: 'postgres',
          include: [
            'test/src/{access,clock,definitions,isolation,policies,purges,rest-catalog,run-access,scheduler,triggers,workflows}.test.ts',
            'test/jobs/bookmarks.test.ts',
            'test/catalog/table/commits.test.ts',
          ],
          env,
          testTimeout: 90_000,
          hookTimeout: 90_000,
          maxWorkers: 2,
          globalSetup: 'test/interop/peers/state-server.ts',
        },
      },
      {
        test: {
          name: 'browser',
          include: ['test/browser/**/*.test.ts'],
          env,
          testTimeout: 180_000,
          hookTimeout: 120_000,
        },
      },
      {
        test: {
          name: 'release',
          include: ['test/release/**/*.test.ts'],
          env,
          testTimeout: 600_000,
          hookTimeout: 600_000,
          maxWorkers: 2,
        },
      },
      {
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts'],
          env,
          testTimeout: 600_000,
          hookTimeout: 900_000,
          // Peers are heavy: they run one at a time.
          fileParallelism: false,
          globalSetup: 'test/interop/peers/install.ts',
        },
      },
    ],
  },
});
