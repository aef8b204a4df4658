import { FirnError, problemOf } from '../../../config/errors.js';
import { BUILT_IN_CONNECTORS } from './built-in.js';
import type { Connector, ConnectorClient } from './connector.js';
import { type Sealed, unseal } from './secrets.js';
import { type ConnectionSpec, parseConnectionUrl } from './spec.js';

/** Its secrets are opened only by the process that connects. */
export interface StoredConnection {
  readonly spec: ConnectionSpec<Sealed>;
  readonly keyFile: string;
  /** For a scheme that is not built in. */
  readonly connector?: Connector;
}

export type FindConnection = (name: string) => Promise<StoredConnection>;

/** Drivers wrap the cause, at times in several layers whose own messages say little. */
function causesOf(error: unknown, depth = 0): string[] {
  if (!(error instanceof Error) || depth > 5) return [problemOf(error)];
  const inner = [(error as { errors?: unknown }).errors ?? [], error.cause ?? []].flat();
  const own = error instanceof AggregateError && inner.length > 0 ? [] : [problemOf(error)];
  return [...own, ...inner.flatMap((each) => causesOf(each, depth + 1))];
}

const VERBS = {
  tables: 'list tables',
  read: 'be read',
  write: 'be written',
  stream: 'stream',
  journal: 'be written exactly once',
};

const CLOSE_MS = 2000;

/** An open connection. Every failure that passes through it names it, and holds no secret. */
export class Connection {
  private client: ConnectorClient = {};
  private readonly hidden: string[] = [];

  private constructor(
    readonly name: string,
    readonly url: string,
  ) {}

  static async open(find: FindConnection, name: string, signal: AbortSignal): Promise<Connection> {
    const { spec, keyFile, connector } = await find(name);
    const connection = new Connection(name, spec.url);
    await connection.guard(async () => {
      const secrets = Object.fromEntries(
        Object.entries(spec.secrets).map(([key, each]) => [key, unseal(key, each, keyFile)]),
      );
      connection.hidden.push(...Object.values(secrets).flatMap((s) => [s, encodeURIComponent(s)]));
      const { scheme, hosts, path } = parseConnectionUrl(spec.url);
      const { password, ...others } = secrets;
      const driver = connector ?? (await BUILT_IN_CONNECTORS.get(scheme)?.())?.default;
      if (typeof driver?.open !== 'function') throw new Error(`No connector serves ${scheme}://`);
      const options = { ...spec.options, ...others };
      const settings = { url: spec.url, hosts, path, user: spec.user, password, options, signal };
      connection.client = await driver.open(settings);
    });
    return connection;
  }

  static async with<T>(
    find: FindConnection,
    name: string,
    signal: AbortSignal,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const connection = await Connection.open(find, name, signal);
    try {
      return await connection.guard(() => work(connection));
    } finally {
      await connection.close();
    }
  }

  /** The client, if it has this ability. */
  thatCan<Ability extends keyof typeof VERBS>(ability: Ability) {
    if (this.client[ability]) return this.client as Required<Pick<ConnectorClient, Ability>>;
    throw new FirnError('UNSUPPORTED', `The connection ${this.name} cannot ${VERBS[ability]}`);
  }

  async commit(): Promise<void> {
    await this.client.commit?.();
  }

  async guard<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof FirnError) throw error;
      const causes = causesOf(error)
        .filter((each, index, all) => each && !all.slice(0, index).join().includes(each))
        .join(': ');
      const safe = this.hidden
        .filter(Boolean)
        .reduce((text, secret) => text.replaceAll(secret, '***'), causes);
      // The cause is left off: a driver's error may carry its settings, and logs print causes.
      throw new FirnError(
        'CONNECTION_FAILED',
        `The connection ${this.name} (${this.url}) failed: ${safe}`,
      );
    }
  }

  /** A source that has stopped answering holds nothing up. */
  async close(): Promise<void> {
    const closed = (async () => this.client.close?.())().catch(() => undefined);
    await Promise.race([closed, new Promise((resolve) => setTimeout(resolve, CLOSE_MS).unref())]);
  }
}
