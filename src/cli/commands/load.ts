import { createReadStream } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { partitionOf } from '../../../catalog/format/hive-folders.js';
import { watchFiles } from '../../../catalog/storage/watch-files.js';
import { mapParallel } from '../../../config/collections.js';
import { FirnError, problemOf } from '../../../config/errors.js';
import { filesInFolder } from '../../../jobs/formats/local-files.js';
import { FORMAT_NAMES, type SourceFile } from '../../../jobs/formats/source-file.js';
import { requirePlainLocalFiles } from '../../../jobs/formats/table-folders.js';
import { WRITE_MODES } from '../../../jobs/write-modes.js';
import {
  detachOption,
  each,
  pairs,
  tableCommand,
  terms,
  timeoutOption,
  wholeNumber,
} from '../arguments.js';
import { Client, path } from '../client.js';
import { followRun } from '../follow-run.js';

interface Flags extends Record<string, unknown> {
  readonly detach?: boolean;
}

type Found = Omit<SourceFile, 'path'>;

async function filesAt(given: string): Promise<Found[]> {
  if (given === '-') return [{ name: given }];
  let files: Found[];
  try {
    await access(given, constants.R_OK);
    if (!(await stat(given)).isDirectory()) return [{ name: given }];
    files = (await filesInFolder(given)).map((name) => ({
      name,
      partition: partitionOf(relative(given, name)),
    }));
  } catch (cause) {
    if (cause instanceof FirnError) throw cause;
    throw new FirnError('FILE_NOT_FOUND', `Cannot read ${given}: ${problemOf(cause)}`, { cause });
  }
  if (files.length > 0) return files;
  throw new FirnError('FILE_NOT_FOUND', `There is no file in ${given}`);
}

export function addLoadCommand(program: Command): void {
  tableCommand(
    program,
    'load',
    'load CSV, JSON, Parquet, Avro or xlsx files into a table, which is created if it is missing',
  )
    .argument('<FILE...>', 'files or folders here; - is standard input')
    .addOption(
      new Option('--mode <MODE>', 'how the rows join the table (default: append)').choices(
        WRITE_MODES,
      ),
    )
    .option('--key <COLS>', 'for upsert: the columns that identify a row', terms)
    .option('--where <SQL>', 'for overwrite: replace only the rows that match')
    .option('--branch <NAME>', 'write to this branch')
    .option('--evolve', 'add the columns that the table lacks, and widen its types')
    .option('--no-create', 'fail if the table is missing')
    .option('--partition-by <TERMS>', "for a new table, such as 'month(ts),origin'", terms)
    .option('--sort-by <TERMS>', "for a new table, such as 'origin,ts desc'", terms)
    .option('--property <KEY=VALUE>', 'for a new table; repeatable', pairs)
    .addOption(
      new Option('--format <FORMAT>', "(default: by the files' names)").choices(FORMAT_NAMES),
    )
    .option('--delimiter <TEXT>', 'for CSV (default: detected among , ; | tab and Ctrl-A)')
    .option('--quote <CHAR>', 'for CSV (default: "); an empty one turns quoting off')
    .option('--escape <CHAR>', 'for CSV: what escapes a quote (default: detected, a quote or \\)')
    .option('--sheet <NAME>', 'for xlsx (default: the only one with a table)')
    .option('--json-path <PATH>', "for JSON: where the records are, such as '$.data'")
    .option(
      '--header',
      'for CSV and xlsx: the first row names the columns, even if it looks like data',
    )
    .option('--no-header', 'the first row is data')
    .option(
      '--skip-lines <N>',
      'for CSV and xlsx: lines above the header (default: found)',
      wholeNumber(0),
    )
    .option('--skip-first', 'for CSV and xlsx: pass over the first row below the header')
    .option('--no-skip-first', 'keep it, even if it looks like units')
    .option('--skip-last', 'for CSV and xlsx: pass over the last row')
    .option('--no-skip-last', 'keep it, even if it looks like totals')
    .option('--keep-blank-rows', 'for CSV and xlsx: keep rows in which every field is empty')
    .option('--null <TEXT>', 'for CSV and xlsx: a text that means null; repeatable', each)
    .addOption(
      new Option('--decimal-mark <MARK>', 'what comes before a fraction').choices(['.', ',']),
    )
    .option('--date-format <FORMAT>', "how dates are spelled, such as '%d/%m/%Y'")
    .option('--type <COLUMN=TYPE>', "a column's type, such as zip=string; repeatable", pairs)
    .option(
      '--encoding <NAME>',
      'such as windows-1250 (default: Unicode or Windows-1252, detected)',
    )
    .option('--no-infer-types', 'keep every value as text')
    .addOption(timeoutOption())
    .addOption(detachOption())
    .action(async (table: string, given: string[], flags: Flags, command: Command) => {
      const client = new Client(command);
      const { detach, property: properties, null: nullValues, type: types, ...options } = flags;
      const names = (await Promise.all(given.map(filesAt))).flat();
      const paths = names.flatMap(({ name }) => (name === '-' ? [] : resolve(name)));
      const isOneFile = given.length === 1 && names[0]?.name === given[0];
      if (!isOneFile) requirePlainLocalFiles(paths);
      const verify = watchFiles(paths);
      const files = await mapParallel(names, 4, async ({ name, partition }) => {
        const bytes =
          name === '-' ? process.stdin : createReadStream(name, { highWaterMark: 1024 * 1024 });
        return {
          name,
          partition,
          ...(await client.call<{ upload: string }>('POST', '/uploads', bytes)),
        };
      });
      verify();
      const body = { files, properties, nullValues, types, ...options };
      await followRun(client, await client.call('POST', path`/tables/${table}/load`, body), {
        detach,
      });
    });
}
