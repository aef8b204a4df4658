import { type Command, InvalidArgumentError, Option } from 'commander';
import { BOOKMARK_MODES } from '../../../jobs/bookmarks/modes.js';
import type { JobJson } from '../../api/native/jobs.js';
import {
  argOption,
  detachOption,
  jobCommand,
  pairs,
  size,
  terms,
  timeoutOption,
  wholeNumber,
} from '../arguments.js';
import { Client, path } from '../client.js';
import { followRun } from '../follow-run.js';
import { compileJobFile } from '../job-file.js';
import { facts, listing, printable, sections } from '../output.js';

interface SettingFlags {
  readonly defaultArg?: object;
  readonly fixedArg?: object;
  readonly role?: object;
  readonly secret?: object;
  readonly connection?: object;
}

function withSettings(command: Command): Command {
  return command
    .option('--default-arg <KEY=VALUE>', 'an argument that a run may change; repeatable', pairs)
    .option('--fixed-arg <KEY=VALUE>', 'an argument that it may not; repeatable', pairs)
    .option(
      '--max-retries <N>',
      'how often to start a failed run again (default: 0)',
      wholeNumber(0),
    )
    .option('--max-concurrent-runs <N>', 'further runs wait (default: 1)', wholeNumber(1))
    .option('--streaming', 'it runs without end: no default timeout, and a new run after a restart')
    .option('--no-streaming', 'it does not (the default)')
    .option('--spark', 'a Python file runs on Spark')
    .option('--role <NAME>', 'whose rights it runs with; repeatable (default: yours)', terms)
    .option('--secret <VARIABLE>', "one of the daemon's variables that it gets; repeatable", terms)
    .option(
      '--connection <NAME>',
      'one that it may use when authentication is on; repeatable',
      terms,
    )
    .option('--memory-limit <SIZE>', "(default: its usage profile's, else the daemon's)", size)
    .option('--threads <N>', "(default: its usage profile's, else the daemon's)", wholeNumber(1))
    .option('--usage-profile <NAME>', '(default: that of your roles, or of its own)')
    .addOption(timeoutOption());
}

const settingsIn = ({ defaultArg, fixedArg, role, secret, connection, ...rest }: SettingFlags) => ({
  roles: role,
  secrets: secret,
  connections: connection,
  defaultArgs: defaultArg,
  fixedArgs: fixedArg,
  ...rest,
});

/** What `--unset` takes, with the names that the API has for them. */
const SETTINGS = new Map<string, keyof JobJson>([
  ['default-arg', 'defaultArgs'],
  ['fixed-arg', 'fixedArgs'],
  ['max-retries', 'maxRetries'],
  ['max-concurrent-runs', 'maxConcurrentRuns'],
  ['streaming', 'streaming'],
  ['spark', 'spark'],
  ['role', 'roles'],
  ['secret', 'secrets'],
  ['connection', 'connections'],
  ['memory-limit', 'memoryLimit'],
  ['threads', 'threads'],
  ['usage-profile', 'usageProfile'],
  ['timeout', 'timeout'],
  ['script-location', 'scriptLocation'],
]);

function settingNames(text: string, earlier: string[] = []): string[] {
  const names = terms(text).map((flag) => {
    const name = SETTINGS.get(flag);
    if (name) return name;
    throw new InvalidArgumentError(`Expected one of ${[...SETTINGS.keys()].join(', ')}.`);
  });
  return [...earlier, ...names];
}

function jobText(job: JobJson): string {
  const argsText = (args: object) =>
    Object.entries(args)
      .map((pair) => pair.join('='))
      .join(', ');
  return facts({
    Job: job.name,
    Kind: job.kind,
    File: job.fileName,
    Updated: job.updatedAt,
    Timeout: job.timeout,
    'Default arguments': argsText(job.defaultArgs),
    'Fixed arguments': argsText(job.fixedArgs),
    Retries: job.maxRetries,
    'Runs at once': job.maxConcurrentRuns,
    Bookmarks: job.bookmarks,
    Streaming: job.streaming ? 'yes' : null,
    Roles: job.roles.join(', '),
    Secrets: job.secrets.join(', '),
    Connections: job.connections.join(', '),
    Memory: job.memoryLimit,
    Threads: job.threads,
    'Usage profile': job.usageProfile,
  });
}

export function addJobCommands(parent: Command): void {
  withSettings(jobCommand(parent, 'create', 'store a job, with all that its file imports'))
    .argument(
      '<FILE>',
      'a script in TypeScript, JavaScript, Python or Spark SQL, or a graph in YAML or JSON',
    )
    .option('--replace', 'replace the job if it exists, keeping its bookmarks and other settings')
    .action(async (name: string, file: string, flags: SettingFlags, command: Command) => {
      const client = new Client(command);
      const body = { ...(await compileJobFile(file)), ...settingsIn(flags) };
      client.print(await client.call('PUT', path`/jobs/${name}`, body), () =>
        printable(`Stored the job ${name}`),
      );
    });

  withSettings(jobCommand(parent, 'update', "change a job's settings"))
    .option(
      '--unset <SETTING>',
      'give a setting its default again, by the name of its flag, such as memory-limit; repeatable',
      settingNames,
    )
    .action(
      async (
        name: string,
        { unset = [], ...flags }: SettingFlags & { unset?: string[] },
        command: Command,
      ) => {
        const body: Record<string, unknown> = settingsIn(flags);
        for (const setting of new Set(unset)) {
          if (body[setting] !== undefined) command.error(`error: ${setting} is both set and unset`);
          body[setting] = null;
        }
        const client = new Client(command);
        client.print(await client.call<JobJson>('PATCH', path`/jobs/${name}`, body), jobText);
      },
    );

  jobCommand(parent, 'run', 'run a job, and wait for it')
    .addOption(argOption())
    .addOption(
      new Option(
        '--bookmarks <MODE>',
        'for this run: pause reads what is new and moves nothing, disable reads everything',
      ).choices(BOOKMARK_MODES),
    )
    .option('--profile', 'run each step by itself, so that `run show` has its rows and time')
    .addOption(timeoutOption())
    .addOption(detachOption())
    .action(
      async (
        name: string,
        { arg, detach, ...flags }: { arg?: object; detach?: boolean },
        command: Command,
      ) => {
        const client = new Client(command);
        const body = { args: arg, workingDir: process.cwd(), ...flags };
        await followRun(client, await client.call('POST', path`/jobs/${name}/runs`, body), {
          detach,
        });
      },
    );

  parent
    .command('list')
    .description('list jobs')
    .action(async (_: object, command: Command) => {
      const client = new Client(command);
      client.print(await client.call<JobJson[]>('GET', '/jobs'), (jobs) =>
        listing(jobs, 'No jobs.', ({ name, fileName, updatedAt }) => ({
          job: name,
          file: fileName,
          updated: updatedAt,
        })),
      );
    });

  jobCommand(parent, 'show', 'describe a job, with its source').action(
    async (name: string, _: object, command: Command) => {
      const client = new Client(command);
      client.print(
        await client.call<JobJson & { source: string }>('GET', path`/jobs/${name}`),
        (job) => sections(jobText(job), printable(job.source, '\r\n\t')),
      );
    },
  );

  jobCommand(parent, 'delete', 'delete a job and its bookmarks; its runs stay on record').action(
    async (name: string, _: object, command: Command) => {
      const client = new Client(command);
      client.print(await client.call('DELETE', path`/jobs/${name}`), () =>
        printable(`Deleted the job ${name}`),
      );
    },
  );
}
