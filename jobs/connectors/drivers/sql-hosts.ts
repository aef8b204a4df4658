import type { ConnectionSettings } from '../connections/connector.js';
import type { SqlSession } from './sql-dialect.js';
import { type Tls, tlsOf } from './tls.js';

export interface Host {
  readonly host?: string;
  readonly port?: number;
}

export interface HostDriver {
  connect(host: Host, tls?: Tls): Promise<SqlSession>;
  /** Whether the error says that the server has no TLS. */
  lacksTls(error: unknown): boolean;
  /** Gives `1` on a server that takes no writes. */
  readonly readOnlySql: string;
}

/** By libpq's and JDBC's names: whether the server should be read-only, and whether it must. */
function wantedRole({ options }: ConnectionSettings) {
  const role = options.target_session_attrs ?? options.targetServerType ?? 'any';
  if (role === 'any') return undefined;
  const kind = role.toLowerCase().replace(/^prefer-?/, '');
  const isReadOnly = /^(read-only|standby|secondary|slave)$/.test(kind);
  if (isReadOnly || /^(read-write|primary|master)$/.test(kind))
    return { role, isReadOnly, isRequired: !role.startsWith('prefer') };
  throw new Error(
    `Cannot choose a host for the role ${role}: give any, read-write, read-only or prefer-standby`,
  );
}

/**
 * Returns a function that connects to the first of the url's hosts that answers and has the wanted
 * role. Later calls go to the same host, since the parts of a read must see the same data.
 */
export function hostConnector(settings: ConnectionSettings, driver: HostDriver) {
  const tls = tlsOf(settings);
  const wanted = wantedRole(settings);
  const connect = (host: Host) =>
    driver.connect(host, tls).catch((error: unknown) => {
      if (tls?.isOptional && driver.lacksTls(error)) return driver.connect(host);
      throw error;
    });
  const hasRole = async (session: SqlSession) =>
    !wanted || wanted.isReadOnly === ((await session.rows(driver.readOnlySql))[0]?.[0] === '1');
  let chosen: Host | undefined;

  return async (): Promise<SqlSession> => {
    if (chosen) return connect(chosen);
    const hosts: readonly Host[] = settings.hosts.length > 0 ? settings.hosts : [{}];
    const failures: unknown[] = [];
    let fallback: Host | undefined;
    for (const host of hosts) {
      let session: SqlSession | undefined;
      try {
        session = await connect(host);
        if (await hasRole(session)) {
          chosen = host;
          return session;
        }
        fallback ??= wanted?.isRequired ? undefined : host;
        failures.push(new Error(`The server at ${host.host} is not ${wanted?.role}`));
      } catch (error) {
        failures.push(error);
      }
      await session?.close();
    }
    chosen = fallback;
    if (chosen) return connect(chosen);
    throw new AggregateError(failures);
  };
}
