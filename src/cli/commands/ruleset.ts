import type { Command } from 'commander';
import type { RulesetSpec } from '../../../jobs/quality/ruleset.js';
import type { RunJson } from '../../runs/run-records.js';
import { detachOption, pairs, tableName, timeoutOption } from '../arguments.js';
import { Client } from '../client.js';
import { DefinitionCommands, FILE_HELP } from '../definition-commands.js';
import { followRun } from '../follow-run.js';

export function addRulesetCommands(program: Command): void {
  const rulesets = new DefinitionCommands<RulesetSpec>(
    program,
    'ruleset',
    'check tables against data quality rules',
    ({ table }) => ({ table }),
  );
  rulesets
    .create()
    .option('--rules <DQDL>', "such as 'Rules = [ RowCount > 0 ]'")
    .option('--table <NS.TABLE>', 'what a run checks, unless it names another', tableName)
    .option('--file <FILE>', FILE_HELP)
    .action(
      (
        name: string,
        { rules, table, file }: Partial<Record<'rules' | 'table' | 'file', string>>,
        command: Command,
      ) => rulesets.store(command, name, { rules, table }, file),
    );
  rulesets
    .command('run', 'check a table. The exit status is 1 if a rule fails')
    .option('--table <NS.TABLE>', "(default: the ruleset's)", tableName)
    .option('--reference <NAME=NS.TABLE>', 'another table that the rules name; repeatable', pairs)
    .addOption(timeoutOption())
    .addOption(detachOption())
    .action(
      async (
        name: string,
        { reference: references, detach, ...flags }: { reference?: object; detach?: boolean },
        command: Command,
      ) => {
        const client = new Client(command);
        const run = await client.call<RunJson>('POST', `${rulesets.route(name)}/runs`, {
          ...flags,
          references,
        });
        const { metrics } = await followRun(client, run, { detach });
        if (metrics.rulesFailed) process.exitCode = 1;
      },
    );
}
