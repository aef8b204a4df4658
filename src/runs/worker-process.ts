import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { errorToJson, FirnError } from '../../config/errors.js';
import { PACKAGE_ROOT } from '../package-info.js';
import { baseEnvironment } from './environment.js';
import type { Assignment, WorkerMessage, WorkerOutcome } from './task.js';

const PROGRAM = join(PACKAGE_ROOT, 'dist', 'src', 'runs', 'worker.js');
const GRACE_MS = 5000;

/** A process for one run. It can be started ahead of need, since loading the engine takes a while. */
export class WorkerProcess {
  /** In a process group of its own, so that whatever a job starts ends with it. */
  private readonly child: ChildProcess = fork(PROGRAM, {
    detached: true,
    execArgv: [],
    // Deletes and syncs mostly wait for the disk, and Node's four threads would leave it half idle.
    env: { ...baseEnvironment(), UV_THREADPOOL_SIZE: '16' },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  private readonly exited: Promise<string>;
  private readonly closed = new Promise((resolve) => this.child.once('close', resolve));
  isAlive = true;

  constructor() {
    this.exited = new Promise<string>((resolve) => {
      this.child.once('exit', (code, signal) =>
        resolve(signal ? `was killed by ${signal}` : `exited with status ${code}`),
      );
      this.child.on(
        'error',
        (error) => this.child.pid === undefined && resolve(`did not start (${error.message})`),
      );
    }).finally(() => {
      this.kill();
      this.isAlive = false;
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** Resolves once the process is gone, however it went. */
  async perform(
    assignment: Assignment,
    listener: { output(bytes: Buffer): void; progress(message: string): void },
  ) {
    let outcome: WorkerOutcome | undefined;
    for (const stream of [this.child.stdout, this.child.stderr])
      stream?.on('data', (bytes: Buffer) => listener.output(bytes));
    this.child.on('message', (message: WorkerMessage) => {
      if ('progress' in message) listener.progress(message.progress);
      else outcome = message;
    });
    this.child.send(assignment, () => undefined);
    const ending = await this.exited;
    await Promise.race([this.closed, new Promise((resolve) => setTimeout(resolve, 1000).unref())]);
    const code = assignment.task.kind === 'job' ? 'JOB_FAILED' : 'RUN_FAILED';
    return (
      outcome ?? {
        error: errorToJson(
          new FirnError(code, `The run's process ${ending} before it had finished`),
        ),
      }
    );
  }

  /** Gives it a moment to delete the files it has written. */
  stop(): void {
    if (this.child.connected) this.child.send('stop', () => undefined);
    setTimeout(() => this.kill(), GRACE_MS).unref();
  }

  kill(): void {
    try {
      if (this.isAlive && this.child.pid !== undefined) process.kill(-this.child.pid, 'SIGKILL');
    } catch {
      // Its group has ended already.
    }
  }
}
