import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { FirnError, problemOf, required } from '../../config/errors.js';
import type { Report } from '../../config/report.js';
import { SPARK_SQL_DRIVER, sparkProperties } from './spark-setup.js';
import type { Assignment } from './task.js';

/** Python and Spark, as programs in the run's process group: they log to its log, and end with it. */

const KEPT_OUTPUT = 64 * 1024;

/** The line that says best why a program failed. */
function causeIn(output: string): string {
  const lines = output.split('\n').filter((line) => line.trim() !== '');
  const traceback = lines.findLastIndex((line) => line.startsWith('Traceback '));
  const raised =
    traceback < 0 ? undefined : lines.slice(traceback + 1).find((line) => !line.startsWith(' '));
  return (
    raised ??
    lines.findLast((line) => /Exception|Error/.test(line)) ??
    lines.at(-1) ??
    ''
  ).slice(0, 1000);
}

async function execute(
  command: string,
  args: readonly string[],
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
) {
  const child = spawn(command, args, {
    env: { ...process.env, PYTHONUNBUFFERED: '1', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const [from, to] of [
    [child.stdout, process.stdout],
    [child.stderr, process.stderr],
  ] as const)
    from.on('data', (chunk: Buffer) => {
      to.write(chunk);
      output = (output + chunk.toString()).slice(-KEPT_OUTPUT);
    });
  // On SIGTERM Spark gives its executors back.
  signal.addEventListener('abort', () => child.kill());
  await once(child, 'close').catch((cause: unknown) => {
    throw new FirnError('INVALID_SETTING', `Cannot start ${command}: ${problemOf(cause)}`, {
      cause,
    });
  });
  signal.throwIfAborted();
  if (child.exitCode === 0) return;
  throw new FirnError(
    'RUN_FAILED',
    `${basename(command)} ended with ${child.signalCode ?? `status ${child.exitCode}`}: ${causeIn(output)}`,
  );
}

async function stored(
  { engine: { tempDir } }: Assignment,
  name: string,
  content: string,
): Promise<string> {
  await mkdir(tempDir, { recursive: true });
  const path = join(tempDir, name);
  await writeFile(path, content, { mode: 0o600 });
  return path;
}

async function submit(
  assignment: Assignment,
  program: string,
  args: readonly string[],
  signal: AbortSignal,
) {
  const { spark, python } = assignment;
  if (!spark) throw new FirnError('INVALID_SETTING', 'A Spark job needs the setting sparkHome');
  // A file of properties takes the place of the installation's, and keeps the token off the command line.
  const defaults = await readFile(
    join(process.env.SPARK_CONF_DIR ?? join(spark.home, 'conf'), 'spark-defaults.conf'),
    'utf8',
  ).catch(() => '');
  const properties = await stored(
    assignment,
    'spark.properties',
    `${defaults}\n${sparkProperties(assignment, spark)}`,
  );
  const env = { SPARK_HOME: spark.home, PYSPARK_PYTHON: python };
  await execute(
    join(spark.home, 'bin', 'spark-submit'),
    ['--properties-file', properties, program, ...args],
    env,
    signal,
  );
}

/** Runs statements in turn, with `args` as their named parameters, and returns the first row of the last. */
export async function runSparkSql(
  assignment: Assignment,
  sql: string,
  args: object,
  signal: AbortSignal,
) {
  const request = await stored(assignment, 'request.json', JSON.stringify({ sql, args }));
  const reply = await stored(assignment, 'reply.json', '{}');
  await submit(
    assignment,
    await stored(assignment, 'firn_sql.py', SPARK_SQL_DRIVER),
    [request, reply],
    signal,
  );
  return JSON.parse(await readFile(reply, 'utf8')) as Record<string, unknown>;
}

/** Arguments are given as Glue gives them, `--name value`, and as JSON in FIRN_ARGS. */
export async function runForeignJob(
  assignment: Assignment,
  args: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<Report> {
  const { runtime, fileName } = required(assignment.script, 'script');
  const source = assignment.jobCode ?? '';
  const words = Object.entries(args).flatMap(([name, value]) => [`--${name}`, value]);
  Object.assign(process.env, { FIRN_ARGS: JSON.stringify(args), FIRN_RUN_ID: assignment.runId });
  if (/\.sql$/i.test(fileName)) await runSparkSql(assignment, source, args, signal);
  else if (runtime === 'spark')
    await submit(assignment, await stored(assignment, 'job.py', source), words, signal);
  else {
    const catalog = {
      PYICEBERG_CATALOG__FIRN__URI: assignment.daemonUrl,
      PYICEBERG_CATALOG__FIRN__TOKEN: assignment.token,
      PYICEBERG_CATALOG__FIRN__HEADER__X_FIRN_RUN: assignment.runId,
      PYICEBERG_DEFAULT_CATALOG: 'firn',
    };
    await execute(
      assignment.python,
      [await stored(assignment, 'job.py', source), ...words],
      catalog,
      signal,
    );
  }
  return { summary: `Ran ${fileName}${runtime === 'spark' ? ' on Spark' : ''}`, metrics: {} };
}
