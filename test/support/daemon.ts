import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseJson, stringifyJson } from '../../catalog/format/json.js';
import type { TableJson } from '../../src/api/native/table-json.js';
import { PACKAGE_ROOT } from '../../src/package-info.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { AWS_ENV, end, execute, type Finished, succeed, until } from './processes.js';
import { Scratch } from './scratch.js';
import { newStateUrl } from './state.js';

export const CLI = join(PACKAGE_ROOT, 'dist', 'src', 'cli', 'main.js');

export type Row = Record<string, unknown>;

/** The built daemon in a process of its own, with a scratch folder that it may use. */
export class TestDaemon {
  readonly dir = new Scratch();
  url = '';
  log = '';
  private child?: ChildProcess;

  /** Sent with every request and command. With `--auth on`, it starts as the administrator's. */
  token?: string;
  /** For the daemon, beside the test's own. */
  env: NodeJS.ProcessEnv = {};
  /** What the daemon's command line is run through. */
  wrapper: readonly string[] = [];
  private stateFlags?: string[];

  constructor(
    private flags: readonly string[] = [],
    private readonly command: 'serve' | 'worker' = 'serve',
  ) {}

  static start(...flags: string[]): Promise<TestDaemon> {
    return new TestDaemon(flags).launch();
  }

  get pid(): number {
    return this.child?.pid ?? NaN;
  }

  /** The same daemon, as the holder of another token sees it. */
  as(token?: string): TestDaemon {
    return Object.assign(Object.create(this) as TestDaemon, { token });
  }

  /** A new token whose role has these grants, each as `firn role create --grant` takes it. */
  async holderOf(name: string, ...grants: string[]): Promise<TestDaemon> {
    const parsed = grants
      .map((grant) => grant.split(':'))
      .map(([rights = '', on]) => ({ rights: rights.split(','), on }));
    await this.define('role', name, { grants: parsed });
    return this.as(
      (await this.api<{ secret: string }>('POST', '/credentials', { name, roles: [name] })).secret,
    );
  }

  private get authorization(): Record<string, string> {
    return this.token ? { authorization: `Bearer ${this.token}` } : {};
  }

  /** From its next launch on, the daemon's clock is off by what was last given here. */
  shiftClock(byMs: number): void {
    const shift = this.dir.write('clock-shift', String(byMs));
    const code = `import { readFileSync } from 'node:fs';
      const { now } = Date;
      Date.now = () => now() + Number(readFileSync(${JSON.stringify(shift)}, 'utf8'));`;
    this.env.NODE_OPTIONS = `--import=${this.dir.write('clock.mjs', code)}`;
  }

  /** After a stop or a kill, on the same port and data. */
  async launch(flags = this.flags): Promise<this> {
    this.flags = flags;
    const port = this.url ? new URL(this.url).port : '0';
    const url = this.stateFlags ? undefined : await newStateUrl();
    this.stateFlags ??= url
      ? [
          '--state-url',
          url,
          '--warehouse',
          this.dir.at('data', 'warehouse'),
          '--worker-timeout',
          '2s',
        ]
      : [];
    const [program = '', ...args] = [
      ...this.wrapper,
      ...[process.execPath, CLI, this.command],
      ...(this.command === 'serve' ? ['--port', port] : []),
      ...['--data-dir', this.dir.at('data'), '--allow-location', this.dir.path],
      ...this.stateFlags,
      ...flags,
    ];
    const child = (this.child = spawn(program, args, {
      cwd: this.dir.path,
      env: { ...process.env, ...AWS_ENV, ...this.env },
    }));
    let said = '';
    child.stdout.on('data', (chunk: Buffer) => (said += chunk.toString()));
    child.stderr.on('data', (chunk: Buffer) => (this.log += chunk.toString()));
    const line = await until('the daemon', () => {
      if (child.exitCode !== null) throw new Error(`The daemon ended: ${this.log}`);
      return said.endsWith('\n') && said;
    });
    this.url = /https?:\S+/.exec(String(line))?.[0] ?? '';
    const tokenFile = this.dir.at('data', 'admin.token');
    if (existsSync(tokenFile)) this.token ??= readFileSync(tokenFile, 'utf8').trim();
    return this;
  }

  async stop(signal?: NodeJS.Signals): Promise<void> {
    if (this.child) await end(this.child, signal);
  }

  async close(): Promise<void> {
    await this.stop();
    this.dir.remove();
  }

  /** Runs the command line, whatever comes of it. */
  attempt(...args: string[]): Promise<Finished> {
    return execute(process.execPath, [CLI, ...args], {
      cwd: this.dir.path,
      env: { FIRN_URL: this.url, FIRN_TOKEN: this.token },
    });
  }

  /** Runs the command line, which must succeed. */
  firn(...args: string[]): Promise<Finished> {
    return succeed(process.execPath, [CLI, ...args], {
      cwd: this.dir.path,
      env: { FIRN_URL: this.url, FIRN_TOKEN: this.token },
    });
  }

  async json<Result = RunJson>(...args: string[]): Promise<Result> {
    return JSON.parse((await this.firn(...args, '--json')).stdout) as Result;
  }

  /** Any HTTP request. 64-bit numbers are `bigint` both ways. */
  async request<Body = Row>(
    method: string,
    path: string,
    body?: unknown,
    headers: Record<string, string> = {},
  ) {
    headers = { ...this.authorization, ...headers };
    const sent =
      body === undefined
        ? {}
        : {
            body: stringifyJson(body),
            headers: { 'content-type': 'application/json', ...headers },
          };
    const reply = await fetch(this.url + path, { method, headers, ...sent });
    const content = await reply.text();
    return {
      status: reply.status,
      headers: reply.headers,
      body: (content && reply.headers.get('content-type')?.includes('json')
        ? parseJson(content)
        : content) as Body,
    };
  }

  /** A request to the native API, which must succeed. */
  async api<Body = Row>(method: string, path: string, body?: unknown): Promise<Body> {
    const reply = await fetch(`${this.url}/api/v1${path}`, {
      method,
      headers: this.authorization,
      ...(body !== undefined && {
        body: JSON.stringify(body),
        headers: { 'content-type': 'application/json', ...this.authorization },
      }),
    });
    if (reply.ok) return (await reply.json()) as Body;
    throw new Error(`${method} ${path}: ${await reply.text()}`);
  }

  sql(sql: string): Promise<Row[]> {
    return this.api('POST', '/sql', { sql });
  }

  table(name: string): Promise<TableJson> {
    return this.api('GET', `/tables/${encodeURIComponent(name)}`);
  }

  ended(id: string): Promise<RunJson> {
    return until(`the end of run ${id}`, async () => {
      const run = await this.api<RunJson>('GET', `/runs/${id}?waitMs=1000`);
      return run.endedAt ? run : undefined;
    });
  }

  /** Stores a job whose function has this body. */
  async job(name: string, body: string, settings: object = {}): Promise<void> {
    const source = `import { defineJob, sql } from 'firn';\nexport default defineJob(async (job) => {\n${body}\n});\n`;
    await this.api('PUT', `/jobs/${encodeURIComponent(name)}`, {
      fileName: `${name}.ts`,
      source,
      workingDir: this.dir.path,
      replace: true,
      ...settings,
    });
  }

  /** Creates or replaces a connection, a crawler, a workflow or a trigger. */
  define(kind: string, name: string, spec: object) {
    return this.api('PUT', `/${kind}s/${encodeURIComponent(name)}?replace=true`, spec);
  }

  /** The process of a run that has begun. */
  workerOf(id: string): Promise<number> {
    const started = new RegExp(`"run":"${id}".*"worker":(\\d+)`);
    return until(`the start of run ${id}`, () => Number(started.exec(this.log)?.[1]));
  }

  /** Writes the rows of a query to a table, by a job. */
  async write(table: string, query: string, options: object = {}): Promise<void> {
    await this.job(
      'write',
      `await job.sql(${JSON.stringify(query)}).writeTo(${JSON.stringify(table)}, ${JSON.stringify(options)});`,
    );
    await this.firn('job', 'run', 'write');
  }
}

/** Notes its start, and goes on once the file `gate` is gone. */
export const gated = (gate: string) => `
  const fs = await import('node:fs');
  fs.appendFileSync('starts', job.name + ' ');
  job.progress('begun');
  while (fs.existsSync('${gate}')) await new Promise((done) => setTimeout(done, 20));`;
