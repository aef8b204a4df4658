import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { AWS_ENV } from '../../support/processes.js';
import { Scratch } from '../../support/scratch.js';
import { PEERS_SOURCE, SPARK_JARS, VENV_BIN } from './install.js';

/** In one order, and one form for every engine. */
export type Rows = unknown[][];

/** Spark, PyIceberg and DuckDB, as peer.py offers them. Calls must not overlap. */
export class Peer {
  private readonly dir = new Scratch();
  private readonly child;
  private readonly replies: AsyncIterator<string, undefined>;
  private output = '';

  constructor(env: NodeJS.ProcessEnv = {}) {
    const python = join(VENV_BIN, 'python');
    const own = { TZ: 'UTC', SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python, SPARK_JARS };
    // After an upload with a trailing checksum, versitygw often misreads the connection's next request.
    const checksums = { AWS_REQUEST_CHECKSUM_CALCULATION: 'when_required' };
    this.child = spawn(python, [join(PEERS_SOURCE, 'peer.py'), this.dir.path], {
      cwd: this.dir.path,
      env: { ...process.env, ...AWS_ENV, ...own, ...checksums, ...env },
      stdio: ['pipe', 'ignore', 'pipe', 'pipe'],
    });
    this.child.stderr?.on(
      'data',
      (chunk: Buffer) => (this.output = (this.output + chunk.toString()).slice(-4000)),
    );
    this.replies = createInterface(this.child.stdio[3] as Readable)[Symbol.asyncIterator]();
  }

  /** Runs Python, with `values` as variables, and returns its variable `result`. */
  async python<Result = unknown>(code: string, values: object = {}): Promise<Result> {
    const indent = /^\n( *)/.exec(code)?.[1] ?? '';
    this.child.stdin?.write(
      `${JSON.stringify({ code: code.replaceAll(`\n${indent}`, '\n'), values })}\n`,
    );
    const { value } = await this.replies.next();
    if (value === undefined) throw new Error(`The peer ended: ${this.output}`);
    const { result, error } = JSON.parse(value) as { result: Result; error?: string };
    if (error) throw new Error(`${error}\nwith ${JSON.stringify(values).slice(0, 1000)}`);
    return result;
  }

  sparkCatalog(name: string, options: Record<string, string>): Promise<void> {
    return this.python('spark_catalog(name, options)', { name, options });
  }

  /** Runs statements in turn, and returns the rows of the last. */
  spark(...statements: string[]): Promise<Rows> {
    return this.python('for sql in statements: result = in_order(spark().sql(sql).collect())', {
      statements,
    });
  }

  pyiceberg(url: string, table: string, filter = 'true'): Promise<Rows> {
    return this.python(
      'result = arrow_rows(pyiceberg(url).load_table(table).scan(filter).to_arrow())',
      { url, table, filter },
    );
  }

  duckdb(url: string, sql: string): Promise<Rows> {
    return this.python('result = arrow_rows(duck(url).execute(sql).to_arrow_table())', {
      url,
      sql,
    });
  }

  firn(url: string, sql: string): Promise<Rows> {
    return this.python('result = firn_rows(url, sql)', { url, sql });
  }

  async close(): Promise<void> {
    this.child.stdin?.end();
    if (this.child.exitCode === null && this.child.signalCode === null)
      await once(this.child, 'exit');
    this.dir.remove();
  }
}
