import { deepStrictEqual } from 'node:assert';
import { utimesSync } from 'node:fs';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { filesUnder, writeAt } from '../support/scratch.js';
import { Duel } from './duel.js';
import type { Figures } from './figures.js';
import { buildTable } from './synthetic.js';

/** Each of 1,001 commits adds ten files. Every fifth also replaces those of the four before it. */
function* history(folder: string): Generator<Step> {
  let recent: string[] = [];
  for (let commit = 0; commit <= 1000; commit++) {
    const added = Array.from({ length: 10 }, (_, index): ContentFile => {
      const path = writeAt(`${folder}/data/${commit}-${index}.parquet`, Buffer.alloc(500));
      return {
        content: 'data',
        format: 'PARQUET',
        specId: 0,
        partition: [],
        path,
        recordCount: 1,
        sizeBytes: 500,
      };
    });
    const replaced = new Set(commit % 5 === 4 ? recent : []);
    recent = commit % 5 === 4 ? [] : [...recent, ...added.map(({ path }) => path)];
    const change =
      replaced.size > 0
        ? {
            operation: 'overwrite' as const,
            removes: ({ path }: ContentFile) => replaced.has(path),
          }
        : { operation: 'append' as const };
    yield (attempt) => addSnapshot(attempt, { ...change, added });
  }
}

const REMOVE_ORPHANS = "remove_orphan_files(table => 'db.strewn')";

export function cleanUp(figures: Figures): Promise<void> {
  return Duel.with(async (duel) => {
    const longAgo = new Date(Date.now() - 10 * 86_400_000);
    for (const table of ['long', 'strewn']) {
      const folder = duel.folderOf(table);
      await buildTable(folder, 'id long', {}, history(folder));
      for (let stray = 0; table === 'strewn' && stray < 10_000; stray++) {
        utimesSync(
          writeAt(`${folder}/data/stray-${stray}.parquet`, Buffer.alloc(500)),
          longAgo,
          longAgo,
        );
      }
      await duel.keep(table);
    }
    const workloads = [
      [
        'Expire 1,000 snapshots',
        'long',
        `expire_snapshots(table => 'db.long', older_than => TIMESTAMP '2999-01-01', retain_last => 1)`,
        ['retention', '--older-than', '0s'],
      ],
      ['Delete 10,000 orphans', 'strewn', REMOVE_ORPHANS, ['orphans', '--quarantine', '0s']],
      ['  the same, into quarantine', 'strewn', REMOVE_ORPHANS, ['orphans']],
    ] as const;
    for (const [name, table, call, args] of workloads) {
      const left = () =>
        Promise.resolve(
          filesUnder(duel.folderOf(table)).filter((path) => /\.(parquet|avro)$/.test(path)),
        );
      const { spark, firn } = await duel.race(table, { spark: call, firn: args }, left);
      deepStrictEqual(firn.found, spark.found);
      figures.speed(`${name} (Spark)`, firn.seconds, spark.seconds, 5);
    }
  });
}
