import type { Command } from 'commander';
import { kebabCase, SETTING_LIST } from '../../../config/setting-list.js';
import { each } from '../arguments.js';

const CONFIG_HELP = 'the settings file (default: ./firn.yaml, if there is one)';

/** A worker serves nobody but its own runs. */
const LISTENER = /^(host|port|tls\w+)$/;

export function withSettingFlags(command: Command, isWanted: (key: string) => boolean): Command {
  for (const [key, [value, help]] of Object.entries(SETTING_LIST))
    if (isWanted(key)) command.option(`--${kebabCase(key)} <${value}>`, help);
  if (isWanted('allowLocations'))
    command.option(
      '--allow-location <URI>',
      'another folder or S3 prefix that tables may be in; repeatable',
      each,
    );
  return command.option('--config <FILE>', CONFIG_HELP);
}

/** Loaded only now, so that the other commands start fast. */
export async function settingsFrom({ allowLocation, ...flags }: Record<string, unknown>) {
  const { loadSettings } = await import('../../../config/settings.js');
  return loadSettings({ ...flags, allowLocations: allowLocation });
}

export function addServeCommands(program: Command): void {
  for (const [name, role, description] of [
    ['serve', 'daemon', 'run the daemon'],
    [
      'worker',
      'worker',
      "take runs from the daemons' PostgreSQL, with the same settings as theirs",
    ],
  ] as const) {
    const command = program.command(name).description(description);
    withSettingFlags(command, (key) => role === 'daemon' || !LISTENER.test(key)).action(
      async (flags: Record<string, unknown>) => {
        const given = await settingsFrom(
          role === 'worker' ? { ...flags, host: '127.0.0.1', port: 0 } : flags,
        );
        if (role === 'worker' && !given.stateUrl)
          command.error('error: a worker needs --state-url');
        const settings = role === 'worker' ? { ...given, tlsCertFile: undefined } : given;
        const stopped = new Promise((resolve) =>
          process.once('SIGINT', resolve).once('SIGTERM', resolve),
        );
        const daemon = await (await import('../../daemon.js')).startDaemon(settings, role);
        console.log(
          role === 'worker' ? 'Firn is taking runs' : `Firn is listening on ${daemon.url}`,
        );
        await stopped;
        await daemon.close();
        process.exit(0);
      },
    );
  }
}
