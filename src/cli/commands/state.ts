import type { Command } from 'commander';
import type { Settings } from '../../../config/settings.js';
import { printable } from '../output.js';
import { settingsFrom, withSettingFlags } from './serve.js';

type Chores = typeof import('../../state-chores.js');

/** These work on the state database itself, with the daemon's settings, and need no daemon. */
export function addStateCommands(program: Command): void {
  const parent = program
    .command('state')
    .description('back up, restore, rebuild and move the state database');
  const add = (
    usage: string,
    description: string,
    work: (chores: Chores, settings: Settings, argument: string) => Promise<string>,
  ) => {
    const command = withSettingFlags(parent.command(usage).description(description), (key) =>
      /^(dataDir|stateUrl|warehouse|allowLocations|s3Endpoint|s3Region|s3PathStyle)$/.test(key),
    );
    command.action(async () => {
      const said = await work(
        await import('../../state-chores.js'),
        await settingsFrom(command.opts()),
        command.args[0] ?? '',
      );
      console.log(
        command.optsWithGlobals().json ? JSON.stringify({ result: said }) : printable(said, '\n'),
      );
    });
  };
  add('backup <FILE>', 'write the state as of one moment; daemons may go on', (chores, ...given) =>
    chores.backUpState(...given),
  );
  add(
    'restore <FILE>',
    'fill an empty state, of either database, from a backup',
    (chores, ...given) => chores.restoreState(...given),
  );
  add(
    'confirm',
    'let a restored or copied state delete files, once its original is gone for good',
    (chores, settings) => chores.confirmOwnership(settings),
  );
  add(
    'rebuild',
    "add the warehouse's tables and views to a state that is new or lacks them",
    (chores, settings) => chores.rebuildState(settings),
  );
  add(
    'move <URL>',
    'copy a stopped SQLite state into an empty PostgreSQL database, and retire it',
    (chores, ...given) => chores.moveState(...given),
  );
  add(
    'admin-token',
    "print a new administrator's token, for when all are lost",
    (chores, settings) => chores.newAdminToken(settings),
  );
}
