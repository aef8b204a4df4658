import { readFileSync } from 'node:fs';
import type { ConnectionSettings } from '../connections/connector.js';

/** The spellings of libpq, of the JDBC drivers and of Kafka, in lower case. */
const MODE_OPTIONS = ['sslmode', 'ssl', 'usessl', 'tls', 'security.protocol'];
const FILE_OPTIONS = ['sslrootcert', 'sslcert', 'sslkey'];

/** All that `tlsOf` reads. */
export const TLS_OPTIONS = [...MODE_OPTIONS, ...FILE_OPTIONS, 'sslpassword'];

export interface Tls {
  readonly checksName: boolean;
  /** Whether a server without TLS is used all the same. */
  readonly isOptional: boolean;
  /** For Node's `tls.connect`. */
  readonly options: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    readonly passphrase?: string;
    readonly rejectUnauthorized: boolean;
    readonly checkServerIdentity?: () => undefined;
  };
}

const pemOf = (given?: string) =>
  given === undefined || given.includes('-----BEGIN ') ? given : readFileSync(given, 'utf8');

type Options = ConnectionSettings['options'];

const inLowerCase = (options: Options) =>
  new Map(Object.entries(options).map(([name, value]) => [name.toLowerCase(), value]));

/** Undefined if TLS is off. */
export function tlsModeOf(given: Options): string | undefined {
  const options = inLowerCase(given);
  // JDBC takes a bare `?ssl` for true.
  if (options.get('ssl') === '') options.set('ssl', 'true');
  const text = MODE_OPTIONS.map((name) => options.get(name)).find(Boolean) ?? 'disable';
  const mode = text.toLowerCase().replaceAll('_', '-');
  return /^(false|disabled?|allow|(sasl-)?plaintext)$/.test(mode) ? undefined : mode;
}

/** A mode that is not known checks the certificate and its name, so that no typing error weakens it. */
export function tlsOf(settings: ConnectionSettings): Tls | undefined {
  const mode = tlsModeOf(settings.options);
  if (mode === undefined) return undefined;
  const options = inLowerCase(settings.options);
  const isOptional = /^prefer(red)?$/.test(mode);
  const rejectUnauthorized = !isOptional && mode !== 'no-verify';
  const checksName = rejectUnauthorized && mode !== 'verify-ca';
  const [ca, cert, key] = FILE_OPTIONS.map((name) => pemOf(options.get(name)));
  return {
    checksName,
    isOptional,
    options: {
      ca,
      cert,
      key,
      passphrase: options.get('sslpassword'),
      rejectUnauthorized,
      ...(!checksName && { checkServerIdentity: () => undefined }),
    },
  };
}

/** For Kafka and MongoDB, whose protocols cannot ask a server whether it has TLS. */
export function requiredTlsOf(settings: ConnectionSettings): Tls | undefined {
  const tls = tlsOf(settings);
  return tls?.isOptional ? undefined : tls;
}

export const CONNECT_MS = 15_000;
