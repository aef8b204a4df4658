import type { Command } from 'commander';
import { kebabCase } from '../../../config/setting-list.js';
import { formatSize } from '../../../config/units.js';
import type { Finding } from '../../../optimizers/health.js';
import type { FileJson, SnapshotJson, TableJson } from '../../api/native/table-json.js';
import type { HealthJson } from '../../recovery/owned-health.js';
import { asOf, type AsOfFlags, catalogOption, tableCommand, withAsOf } from '../arguments.js';
import { Client, path, query } from '../client.js';
import { facts, grid, listing, printable, sections, shellWord } from '../output.js';
import { reconcileAdvice } from './table-reconcile.js';

/** The commands that only look. */

export function tableText(table: TableJson): string {
  const statistics = table.statistics?.columns.map(({ fieldId, sizes, ...column }) => column);
  return sections(
    facts({
      Table: table.name,
      Location: table.location,
      Metadata: table.metadataLocation,
      Format: `v${table.formatVersion}`,
      'Partitioned by': table.partitionBy.join(', '),
      'Sorted by': table.sortBy.join(', '),
      Snapshot: table.currentSnapshotId,
      Snapshots: table.snapshots,
      Refs: table.refs.map(({ name, type }) => `${name} (${type})`).join(', '),
      Records: table.records,
      'Data files': table.dataFiles,
      'Delete files': table.deleteFiles || null,
      Size: table.bytes === null ? null : formatSize(table.bytes),
    }),
    listing(table.columns, '', ({ name, type, required }) => ({
      column: name,
      type: required ? `${type} not null` : type,
    })),
    grid(Object.entries(table.properties)),
    statistics &&
      `Statistics of snapshot ${table.statistics?.snapshotId}\n${listing(statistics, '', (column) => column)}`,
  );
}

function actionOf(table: string, { optimizer, options }: Finding): string {
  const flags = Object.entries(options).flatMap(([key, value]) => [
    `--${kebabCase(key)}`,
    shellWord(String(value)),
  ]);
  return ['firn optimizer run', shellWord(table), optimizer, ...flags].join(' ');
}

function healthText(table: string, health: HealthJson): string {
  const { clusteredBytes, dataBytes, diverged, doubt } = health;
  return sections(
    `${printable(table)} scores ${health.score} of 100`,
    diverged && reconcileAdvice(table, diverged),
    doubt && printable(doubt),
    facts({
      'Data files': `${health.dataFiles} (${formatSize(dataBytes)}) in ${health.partitions} partitions`,
      'Small files': `${health.smallFiles}, for a target of ${formatSize(health.targetFileBytes)}`,
      'Delete files': health.deleteFiles,
      Clustered:
        clusteredBytes === null
          ? null
          : `${Math.round((100 * clusteredBytes) / Math.max(dataBytes, 1))}%`,
      Manifests: health.manifests,
      Snapshots: `${health.snapshots}, of which ${health.expirableSnapshots} can expire`,
      Reclaimable: formatSize(health.reclaimableBytes),
    }),
    listing(health.findings, diverged ? '' : 'Nothing to do.', (finding) => ({
      points: -finding.penalty,
      problem: finding.problem,
      action: actionOf(table, finding),
    })),
  );
}

export function addTableCommands(parent: Command): void {
  parent
    .command('list')
    .description('list tables')
    .argument('[NAMESPACE]', 'only those in this namespace')
    .option('--dropped', 'list the dropped tables that can be restored')
    .action(
      async (
        namespace: string | undefined,
        { dropped }: { dropped?: boolean },
        command: Command,
      ) => {
        const client = new Client(command);
        const tables = await client.call<Record<string, string>[]>(
          'GET',
          (dropped ? '/dropped-tables' : '/tables') + query({ namespace }),
        );
        client.print(tables, () =>
          dropped
            ? listing(tables, 'No dropped tables.', (row) => row)
            : grid(tables.map(({ name }) => [name])) || 'No tables.',
        );
      },
    );

  tableCommand(parent, 'show', 'describe a table').action(
    async (table: string, _: object, command: Command) => {
      const client = new Client(command);
      client.print(await client.call<TableJson>('GET', path`/tables/${table}`), tableText);
    },
  );

  tableCommand(parent, 'history', 'list snapshots, oldest first').action(
    async (table: string, _: object, command: Command) => {
      const client = new Client(command);
      client.print(
        await client.call<SnapshotJson[]>('GET', path`/tables/${table}/history`),
        (snapshots) =>
          listing(
            snapshots,
            'No snapshots.',
            ({ snapshotId, committedAt, operation, summary, refs }) => ({
              snapshot: snapshotId,
              committed: committedAt,
              operation,
              added: summary['added-records'],
              removed: summary['deleted-records'],
              records: summary['total-records'],
              files: summary['total-data-files'],
              refs: refs.join(', '),
            }),
          ),
      );
    },
  );

  withAsOf(tableCommand(parent, 'files', "list a snapshot's data and delete files")).action(
    async (table: string, flags: AsOfFlags, command: Command) => {
      const client = new Client(command);
      client.print(
        await client.call<FileJson[]>('GET', path`/tables/${table}/files` + query(asOf(flags))),
        (files) =>
          listing(files, 'No files.', ({ content, partition, records, bytes, path: file }) => ({
            content,
            partition,
            records,
            size: formatSize(bytes),
            file,
          })),
      );
    },
  );

  tableCommand(parent, 'health', "judge a table's shape, and say what to do about it")
    .addOption(catalogOption())
    .action(async (table: string, { catalog }: { catalog?: string }, command: Command) => {
      const client = new Client(command);
      const health = await client.call<HealthJson>(
        'GET',
        path`/tables/${table}/health` + query({ catalog }),
      );
      const findings = health.findings.map((finding) => ({
        ...finding,
        action: actionOf(table, finding),
      }));
      client.print({ ...health, findings }, () => healthText(table, health));
    });
}
