import type { Command } from 'commander';
import { toLocation } from '../../../catalog/storage/location.js';
import type { TableJson } from '../../api/native/table-json.js';
import type { RegisteredJson } from '../../api/native/tables.js';
import {
  detachOption,
  each,
  pairs,
  tableCommand,
  tableName,
  terms,
  wholeNumber,
} from '../arguments.js';
import { Client, path, query } from '../client.js';
import { followRun } from '../follow-run.js';
import { printable } from '../output.js';
import { addReconcileCommand, reconcileAdvice } from './table-reconcile.js';
import { tableText } from './table.js';

type Flags = Record<string, unknown> & { detach?: boolean };

/** Sends one change, and says what became of the table. */
export async function changeTable<Reply extends TableJson = TableJson>(
  command: Command,
  [method, route, body]: [string, string, object?],
  say: (table: Reply) => string,
) {
  const client = new Client(command);
  client.print(await client.call<Reply>(method, route, body), (table) =>
    printable(say(table), '\n'),
  );
}

async function startRun(command: Command, route: string, { detach, ...body }: Flags) {
  const client = new Client(command);
  await followRun(client, await client.call('POST', route, body), { detach });
}

const registeredText = ({ name, metadataLocation, diverged }: RegisteredJson) =>
  `Registered ${name} at ${metadataLocation}\n` +
  (diverged
    ? reconcileAdvice(name, diverged)
    : 'From now on write through Firn only: a commit by another catalog makes the table diverge');

function addLifeCommands(parent: Command): void {
  tableCommand(parent, 'create', 'create an empty table')
    .argument('<COLUMNS>', "such as 'id long not null, ts timestamptz, tags list<string>'")
    .option('--partition-by <TERMS>', "such as 'month(ts),bucket(16, id)'", terms)
    .option('--sort-by <TERMS>', "such as 'ts desc'", terms)
    .option('--property <KEY=VALUE>', 'such as format-version=3; repeatable', pairs)
    .option('--location <URI>', '(default: in the warehouse)', toLocation)
    .action(
      (
        name: string,
        columns: string,
        { property: properties, ...flags }: Flags,
        command: Command,
      ) =>
        changeTable(
          command,
          ['POST', '/tables', { name, columns, properties, ...flags }],
          ({ location }) => `Created ${name} at ${location}`,
        ),
    );

  tableCommand(parent, 'register', 'add an existing Iceberg table to the catalog')
    .argument('<METADATA_FILE_OR_TABLE_FOLDER>', 'as the daemon sees it', toLocation)
    .option('--moved', 'it was copied here, or has relative paths: write new metadata for it')
    .action((table: string, location: string, { moved }: Flags, command: Command) =>
      moved
        ? startRun(command, path`/tables/${table}/register-moved`, { location })
        : changeTable(
            command,
            ['POST', path`/tables/${table}/register`, { location }],
            registeredText,
          ),
    );

  addReconcileCommand(parent);

  tableCommand(parent, 'rename', 'give a table another name; its files stay where they are')
    .argument('<NEW_NAME>', 'NS.TABLE', tableName)
    .action((table: string, to: string, _: Flags, command: Command) =>
      changeTable(
        command,
        ['POST', path`/tables/${table}/rename`, { to }],
        () => `Renamed ${table} to ${to}`,
      ),
    );

  tableCommand(parent, 'drop', 'remove a table from the catalog')
    .option('--purge', 'also delete its files, once it can no longer be restored')
    .action(async (table: string, { purge }: { purge?: boolean }, command: Command) => {
      const client = new Client(command);
      const dropped = await client.call<{ restorableUntil: string }>(
        'DELETE',
        path`/tables/${table}` + query({ purge }),
      );
      const files = purge ? 'its files are deleted after that' : 'its files stay';
      client.print(dropped, () =>
        printable(
          `Dropped ${table}. It can be restored until ${dropped.restorableUntil}; ${files}.`,
        ),
      );
    });

  tableCommand(parent, 'restore', 'bring back a dropped table')
    .option('--as <NS.TABLE>', 'under another name', tableName)
    .option('--id <ID>', 'which one, from `table list --dropped` (default: the last of that name)')
    .action((table: string, flags: Flags, command: Command) =>
      changeTable(
        command,
        ['POST', path`/tables/${table}/restore`, flags],
        ({ name }) => `Restored ${name}`,
      ),
    );
}

function addAlterCommand(parent: Command): void {
  tableCommand(
    parent,
    'alter',
    'change columns, partitioning, sort order or properties; each flag is repeatable',
  )
    .option('--add-column <COLUMN>', "such as 'address.zip string' or 'n int default 0'", each)
    .option('--drop-column <NAME>', 'remove a column', each)
    .option('--rename-column <NAME=NEW>', 'rename a column', pairs)
    .option('--promote-column <NAME=TYPE>', 'widen a type, such as id=long', pairs)
    .option('--make-optional <NAME>', 'allow nulls in a column', each)
    .option('--set-default <NAME=VALUE>', 'what writers fill in for a missing column', pairs)
    .option(
      '--move-column <NAME=SIBLING>',
      'place a column after another; NAME= places it first',
      pairs,
    )
    .option('--partition-by <TERMS>', "partition new files so; '' for not at all", terms)
    .option('--sort-by <TERMS>', "sort new files so; '' for not at all", terms)
    .option('--property <KEY=VALUE>', 'set a property', pairs)
    .option('--remove-property <KEY>', 'remove a property', each)
    .option('--format-version <N>', 'upgrade the table', wholeNumber(1))
    .action((table: string, flags: Flags, command: Command) => {
      if (Object.keys(flags).length === 0)
        command.error('error: say what to change; --help lists the flags');
      const {
        addColumn,
        dropColumn,
        renameColumn,
        promoteColumn,
        setDefault,
        moveColumn,
        property,
        removeProperty,
        ...rest
      } = flags;
      const columns = {
        addColumns: addColumn,
        dropColumns: dropColumn,
        renameColumns: renameColumn,
        promoteColumns: promoteColumn,
      };
      const body = {
        ...rest,
        ...columns,
        setDefaults: setDefault,
        moveColumns: moveColumn,
        setProperties: property,
        removeProperties: removeProperty,
      };
      return changeTable(command, ['PATCH', path`/tables/${table}`, body], tableText);
    });
}

function addRowCommands(parent: Command): void {
  const rowCommand = (name: string, description: string) =>
    tableCommand(parent, name, description)
      .option('--branch <NAME>', 'on this branch')
      .addOption(detachOption());

  rowCommand('delete', 'delete rows')
    .requiredOption('--where <SQL>', 'the rows to delete')
    .action((table: string, flags: Flags, command: Command) =>
      startRun(command, path`/tables/${table}/delete`, flags),
    );

  rowCommand('update', 'update rows')
    .requiredOption(
      '--set <COLUMN=SQL>',
      'a new value, computed from the old row; repeatable',
      pairs,
    )
    .option('--where <SQL>', 'the rows to update (default: all)')
    .action((table: string, flags: Flags, command: Command) =>
      startRun(command, path`/tables/${table}/update`, flags),
    );

  rowCommand('add-files', 'make existing Parquet files part of a table, without rewriting them')
    .argument('<FILE_OR_FOLDER...>', 'as the daemon sees them')
    .action((table: string, given: string[], flags: Flags, command: Command) =>
      startRun(command, path`/tables/${table}/add-files`, {
        ...flags,
        locations: given.map(toLocation),
      }),
    );
}

export function addTableChangeCommands(parent: Command): void {
  for (const add of [addLifeCommands, addAlterCommand, addRowCommands]) add(parent);
}
