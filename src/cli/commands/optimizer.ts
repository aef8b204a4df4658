import { Argument, type Command, Option } from 'commander';
import { kebabCase } from '../../../config/setting-list.js';
import {
  OPTIMIZER_KINDS,
  OPTIMIZER_OPTIONS,
  type OptimizerKind,
  type OptionList,
  type OptionType,
} from '../../../optimizers/option-list.js';
import type { OptimizerJson } from '../../api/native/optimizers.js';
import type { PolicyJson } from '../../runs/policy-requests.js';
import {
  catalogOption,
  detachOption,
  duration,
  size,
  tableCommand,
  tableName,
  terms,
  timeoutOption,
  wholeNumber,
} from '../arguments.js';
import { Client, path, query } from '../client.js';
import { followRun } from '../follow-run.js';
import { listing, printable, sections } from '../output.js';
import { runsText } from './run.js';

type Flags = Record<string, unknown> & { catalog?: string; detach?: boolean };

const DECLARED: Readonly<Record<OptimizerKind, OptionList>> = OPTIMIZER_OPTIONS;

const kindArgument = (name = '<OPTIMIZER>') =>
  new Argument(name, 'which one').choices(OPTIMIZER_KINDS);

function optionFor(name: string, type: OptionType, help: string): Option {
  const flag = `--${kebabCase(name)}`;
  if (typeof type !== 'string') return new Option(`${flag} <NAME>`, help).choices(type);
  if (type === 'flag') return new Option(flag, help);
  const [value, parse] = (
    {
      list: ['A,B', terms],
      count: ['N', wholeNumber(1)],
      size: ['SIZE', size],
      duration: ['DURATION', duration],
      text: ['TEXT', String],
    } as const
  )[type];
  return new Option(`${flag} <${value}>`, help).argParser<unknown>(
    parse as (text: string) => unknown,
  );
}

function withOptimizerOptions(command: Command): Command {
  const all = OPTIMIZER_KINDS.flatMap((kind) =>
    Object.entries(DECLARED[kind]).map(([name, [type, help]]) => ({
      name,
      type,
      help: `${kind}: ${help}`,
    })),
  );
  for (const [index, { name, type }] of all.entries()) {
    const sharing = all.filter((each) => each.name === name);
    if (sharing[0] === all[index])
      command.addOption(optionFor(name, type, sharing.map(({ help }) => help).join('; ')));
  }
  return command;
}

/** What is left of the flags must be this optimizer's own. */
function ownOptions(command: Command, kind: OptimizerKind, options: Record<string, unknown>) {
  const stray = Object.keys(options).find((name) => !(name in DECLARED[kind]));
  if (stray) command.error(`error: --${kebabCase(stray)} is not an option of ${kind}`);
  return options;
}

/** `*` is the whole catalog, and `NS.*` a namespace. */
function scopeOf(target: string) {
  if (target === '*') return {};
  return target.endsWith('.*') ? { namespace: target.slice(0, -2) } : { table: tableName(target) };
}

function policyCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<NS.TABLE>', "the table; 'NS.*' for a namespace, '*' for the whole catalog", scopeOf)
    .addArgument(kindArgument())
    .addOption(catalogOption());
}

function whenText({ enabled, schedule, every, afterCommits }: PolicyJson): string {
  const triggers = [
    schedule && `at "${schedule}" UTC`,
    every && `every ${every}`,
    afterCommits && `after ${afterCommits} commits`,
  ];
  return enabled ? triggers.filter(Boolean).join(' or ') : 'never';
}

const scopeText = ({ catalog, level, name }: PolicyJson) =>
  (catalog ? `${catalog}: ` : '') +
  (level === 'catalog' ? '*' : level === 'namespace' ? `${name}.*` : name);

const optionsText = ({ options }: PolicyJson) =>
  Object.entries(options)
    .map(([key, value]) => `--${kebabCase(key)}${value === true ? '' : ` ${String(value)}`}`)
    .join(' ');

function policyText(policy: PolicyJson): string {
  const state = policy.enabled ? `runs ${whenText(policy)}` : 'is disabled';
  const options = policy.enabled ? optionsText(policy) : '';
  return printable(
    `${policy.optimizer} on ${scopeText(policy)} ${state}${options && `, with ${options}`}`,
  );
}

function optimizersText(optimizers: readonly OptimizerJson[]): string {
  const runs = optimizers
    .flatMap((each) => each.runs)
    .sort((a, b) => String(b.createdAt).localeCompare(String(a.createdAt)));
  return sections(
    listing(optimizers, '', ({ optimizer, state, policy, nextRunAt }) => ({
      optimizer,
      state,
      'set on': policy && scopeText(policy),
      when: policy && whenText(policy),
      next: nextRunAt,
      options: policy && optionsText(policy),
    })),
    optimizers.some(({ state }) => state === 'suspended') &&
      'A suspended optimizer resumes when it is enabled again, or a run by hand succeeds.',
    runsText(runs),
  );
}

export function addOptimizerCommands(program: Command): void {
  const parent = program.command('optimizer').description('keep tables in shape');

  withOptimizerOptions(
    policyCommand(parent, 'enable', 'have the scheduler run an optimizer, or change how it does'),
  )
    .option(
      '--schedule <CRON>',
      'when, in UTC (default: compaction every 1h, the others every 24h)',
    )
    .option('--every <DURATION>', 'or at this interval', duration)
    .option('--after-commits <N>', 'or whenever a table has had this many commits', wholeNumber(1))
    .option('--reset', 'start from the defaults, not from the policy in force')
    .action(async (scope: object, optimizer: OptimizerKind, flags: Flags, command: Command) => {
      const client = new Client(command);
      const { catalog, schedule, every, afterCommits, reset, ...rest } = flags;
      const body = {
        ...scope,
        optimizer,
        catalog,
        enabled: true,
        schedule,
        every,
        afterCommits,
        options: ownOptions(command, optimizer, rest),
      };
      const method = reset ? 'PUT' : 'PATCH';
      client.print(await client.call<PolicyJson>(method, '/policies', body), policyText);
    });

  policyCommand(parent, 'disable', 'stop scheduling an optimizer, even if a level above enables it')
    .option('--inherit', "remove this level's policy instead, so that the one above holds")
    .action(
      async (
        scope: object,
        optimizer: OptimizerKind,
        { catalog, inherit }: Flags,
        command: Command,
      ) => {
        const client = new Client(command);
        const slot = { ...scope, optimizer, catalog };
        if (inherit)
          client.print(
            await client.call('DELETE', `/policies${query(slot)}`),
            () => `Removed the ${optimizer} policy`,
          );
        else
          client.print(
            await client.call<PolicyJson>('PATCH', '/policies', { ...slot, enabled: false }),
            policyText,
          );
      },
    );

  parent
    .command('show')
    .description("a table's optimizers and their last runs; without a table, every policy")
    .argument('[NS.TABLE]', 'the table', tableName)
    .addArgument(kindArgument('[OPTIMIZER]'))
    .addOption(catalogOption())
    .action(
      async (
        table: string | undefined,
        kind: string | undefined,
        { catalog }: Flags,
        command: Command,
      ) => {
        const client = new Client(command);
        if (table === undefined) {
          return client.print(await client.call<PolicyJson[]>('GET', '/policies'), (policies) =>
            listing(policies, 'No policies.', (each) => ({
              on: scopeText(each),
              optimizer: each.optimizer,
              when: whenText(each),
              options: optionsText(each),
              from: each.source,
            })),
          );
        }
        const all = await client.call<OptimizerJson[]>(
          'GET',
          path`/tables/${table}/optimizers` + query({ catalog }),
        );
        const chosen = all.filter(({ optimizer }) => optimizer === (kind ?? optimizer));
        client.print(kind ? chosen[0] : chosen, () => optimizersText(chosen));
      },
    );

  withOptimizerOptions(
    tableCommand(parent, 'run', 'run an optimizer now, and wait for it').addArgument(
      kindArgument(),
    ),
  )
    .option('--dry-run', 'say what it would do, and change nothing')
    .addOption(catalogOption())
    .addOption(timeoutOption())
    .addOption(detachOption())
    .action(async (table: string, kind: OptimizerKind, flags: Flags, command: Command) => {
      const client = new Client(command);
      const { catalog, detach, dryRun, timeout, ...rest } = flags;
      const body = { dryRun, timeout, options: ownOptions(command, kind, rest) };
      await followRun(
        client,
        await client.call(
          'POST',
          path`/tables/${table}/optimizers/${kind}/runs` + query({ catalog }),
          body,
        ),
        { detach },
      );
    });

  tableCommand(parent, 'restore', 'bring back the files that orphan removal has in quarantine')
    .addArgument(new Argument('[OPTIMIZER]', 'the only one that quarantines').choices(['orphans']))
    .option('--dry-run', 'only list them')
    .addOption(catalogOption())
    .action(async (table: string, _: unknown, { catalog, dryRun }: Flags, command: Command) => {
      const client = new Client(command);
      await followRun(
        client,
        await client.call(
          'POST',
          path`/tables/${table}/optimizers/orphans/restore` + query({ catalog }),
          { dryRun },
        ),
      );
    });
}
