import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

/** No AWS client in a test can find real keys, ask a metadata service for some, or leave this machine. */
export const AWS_ENV = {
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'testsecret',
  AWS_REGION: 'us-east-1',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_EC2_METADATA_DISABLED: 'true',
};

export interface Finished {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export async function execute(
  command: string,
  args: readonly string[],
  options: SpawnOptions & { input?: string } = {},
): Promise<Finished> {
  const child = spawn(command, args, {
    ...options,
    env: { ...process.env, ...options.env },
    stdio: 'pipe',
  });
  child.stdin.on('error', () => undefined).end(options.input);
  const [stdout, stderr] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { status: child.exitCode, stdout, stderr };
}

export async function succeed(...call: Parameters<typeof execute>): Promise<Finished> {
  const finished = await execute(...call);
  if (finished.status === 0) return finished;
  throw new Error(
    `${[call[0], ...call[1]].join(' ')} failed:\n${finished.stderr.slice(-4000)}${finished.stdout.slice(-4000)}`,
  );
}

export async function end(child: ChildProcess, signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill(signal);
  await once(child, 'exit');
}

/** Polls until `probe` gives something truthy. */
export async function until<T>(
  what: string,
  probe: () => Promise<T> | T,
  timeoutMs = 45_000,
): Promise<NonNullable<T>> {
  for (const endMs = Date.now() + timeoutMs; Date.now() < endMs; await sleep(50)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`Gave up waiting for ${what}`);
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Starts a server and waits until `probe`, a url or a function, says that it is ready. One that does not start fails the suite. */
export async function startServer(
  command: string,
  args: readonly string[],
  probe: string | (() => Promise<unknown>),
  env: NodeJS.ProcessEnv = {},
) {
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let output = '';
  child.stderr.on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-4000)));
  await once(child, 'spawn');
  const isReady = typeof probe === 'string' ? async () => (await fetch(probe)).ok : probe;
  await until(command, () => {
    if (child.exitCode !== null) throw new Error(`${command} ended: ${output}`);
    return isReady().catch(() => false);
  }).catch(async (error: unknown) => {
    await end(child, 'SIGKILL');
    throw error;
  });
  return child;
}

/** Throws while nothing listens on this port of the loopback address. */
export async function acceptsOn(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.destroy();
  return true;
}
