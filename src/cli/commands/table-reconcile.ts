import type { Command } from 'commander';
import { counted } from '../../../config/report.js';
import type { HistoriesJson, KeptJson } from '../../recovery/reconcile.js';
import { catalogOption, tableCommand } from '../arguments.js';
import { Client, path, query } from '../client.js';
import { facts, listing, printable, sections, shellWord } from '../output.js';

export const reconcileAdvice = (table: string, diverged: string) =>
  printable(
    `${diverged}. None of its files is deleted until you choose a history:\n  firn table reconcile ${shellWord(table)}`,
    '\n',
  );

function historyText(history: HistoriesJson['histories'][number]): string {
  return sections(
    facts({
      [history.inCatalog ? "The catalog's" : 'Another']: history.metadataLocation,
      Changed: history.updatedAt,
      Records: history.records,
      'Own commits': history.commits,
      Unreadable: history.damage,
    }),
    listing(history.snapshots, '', ({ snapshotId, committedAt, summary }) => ({
      snapshot: snapshotId,
      committed: committedAt,
      operation: summary.operation,
      added: summary['added-records'],
      removed: summary['deleted-records'],
      engine: summary['engine-name'],
    })),
  );
}

function historiesText({ table, diverged, histories }: HistoriesJson): string {
  if (!diverged) return printable(`${table} has not diverged: its folder holds one history`);
  return sections(
    printable(`${table} has ${histories.length} histories`),
    ...histories.map(historyText),
    `Stop the other writer, then choose one with --keep catalog or --keep ${histories.length > 2 ? 'FILE' : 'other'}.\n` +
      'The rows that only the rest have are then no part of the table, and their files become orphans.',
  );
}

function keptText({ table, metadataLocation, discardedCommits, heldJobs }: KeptJson): string {
  const lines = [
    `${table} is at ${metadataLocation}`,
    ...(discardedCommits > 0
      ? [`Left ${counted(discardedCommits, 'commit')} out of its history`]
      : []),
    ...heldJobs.map(
      (job) => `The job ${job} is held, since its bookmarks may not fit; see \`firn job bookmark\``,
    ),
  ];
  return printable(lines.join('\n'), '\n');
}

export function addReconcileCommand(parent: Command): void {
  tableCommand(parent, 'reconcile', 'show the histories of a table that has diverged, or keep one')
    .option('--keep <HISTORY>', "catalog, other, or a history's metadata file")
    .addOption(catalogOption())
    .action(async (table: string, flags: { keep?: string; catalog?: string }, command: Command) => {
      const { keep, catalog } = flags;
      const client = new Client(command);
      const route = path`/tables/${table}/reconcile` + query({ catalog });
      if (keep === undefined)
        client.print(await client.call<HistoriesJson>('GET', route), historiesText);
      else client.print(await client.call<KeptJson>('POST', route, { keep }), keptText);
    });
}
