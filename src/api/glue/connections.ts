import type { Connection, ConnectionInput } from '@aws-sdk/client-glue';
import { defined, mapParallel } from '../../../config/collections.js';
import { problemOf } from '../../../config/errors.js';
import { unseal } from '../../../jobs/connectors/connections/secrets.js';
import { parseConnectionUrl, toConnectionSpec } from '../../../jobs/connectors/connections/spec.js';
import { tlsModeOf } from '../../../jobs/connectors/drivers/tls.js';
import { NETWORK_SCHEME } from '../../definitions/kinds.js';
import { type Definition, listDefinitions } from '../../definitions/store.js';
import { inBatch } from './errors.js';
import { declare, keptOn, on, shownDefinition, type Tags, undeclare } from './kept.js';
import {
  type Call,
  chosen,
  invalid,
  type Operations,
  seconds,
  unsupported,
  type Wire,
} from './operation.js';
import { pageOf } from './paging.js';

type Stored = Definition<'connection'>;
type Properties = Record<string, string | undefined>;

const kind = 'connection';

/** Where each type has its address. */
const URL_KEYS = {
  JDBC: 'JDBC_CONNECTION_URL',
  MONGODB: 'CONNECTION_URL',
  KAFKA: 'KAFKA_BOOTSTRAP_SERVERS',
  CUSTOM: 'CONNECTION_URL',
  NETWORK: '',
};

/** These are Firn's own to say, or secret, so they are not kept as they were given. */
const UNKEPT = /_URL$|_SERVERS$|USERNAME$|PASSWORD|SECRET|TOKEN|KEYTAB/;

/** Read once, now, since a job has no right to the bucket that holds it. */
async function certificateAt({ catalog }: Call, location: string): Promise<string> {
  const text = await catalog.storage.read(location).then(String, (error: unknown) => {
    throw invalid(`Cannot read the certificate ${location}: ${problemOf(error)}`);
  });
  const certificates = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (certificates) return certificates.join('\n');
  throw invalid(`Cannot read the certificate ${location}: it is not in PEM format`);
}

async function specOf(
  call: Call,
  {
    ConnectionType: type,
    ConnectionProperties,
    Description,
    AuthenticationConfiguration,
  }: Wire<ConnectionInput>,
) {
  const given: Properties = ConnectionProperties;
  const urlKey = chosen(URL_KEYS, type, 'ConnectionType');
  const basic = AuthenticationConfiguration?.BasicAuthenticationCredentials;
  if (
    AuthenticationConfiguration?.SecretArn ??
    Object.keys(given).find((key) => /SECRET_ID|SECRETS_ARN|^ENCRYPTED_/.test(key))
  )
    throw unsupported('secrets from Secrets Manager or KMS; give USERNAME and PASSWORD');
  if (type !== 'NETWORK' && !given[urlKey])
    throw invalid(`A ${type} connection needs the property ${urlKey}`);
  const ending = (word: string) =>
    Object.entries(given).find(([key]) =>
      new RegExp(`^(KAFKA_SASL_\\w+_)?${word}$`).test(key),
    )?.[1];
  // Glue's default is TLS for Kafka, and none for a database.
  const isSecure =
    type === 'KAFKA'
      ? given.KAFKA_SSL_ENABLED?.toLowerCase() !== 'false'
      : given.JDBC_ENFORCE_SSL?.toLowerCase() === 'true';
  const authority = isSecure && (given.KAFKA_CUSTOM_CERT || given.CUSTOM_JDBC_CERT);
  return {
    description: Description,
    url:
      type === 'NETWORK'
        ? `${NETWORK_SCHEME}://`
        : `${type === 'KAFKA' ? 'kafka://' : ''}${given[urlKey]}`,
    user: ending('USERNAME') ?? basic?.Username,
    password: ending('PASSWORD') ?? basic?.Password,
    options: defined({
      sslmode: isSecure ? 'require' : undefined,
      sslrootcert: authority ? await certificateAt(call, authority) : undefined,
      mechanism: given.KAFKA_SASL_MECHANISM,
    }) as Record<string, string>,
    secrets: {},
  };
}

/** No reply holds a password, so an update that gives none keeps the one that there is. */
async function store(
  call: Call,
  name: string,
  given: Wire<ConnectionInput>,
  before?: Stored,
  Tags?: Tags,
) {
  call.access.require('administer');
  const { secrets, ...spec } = toConnectionSpec(await specOf(call, given));
  const earlier = Object.entries(before?.spec.secrets ?? {}).map(
    ([key, secret]) =>
      [
        key,
        'encrypted' in secret ? unseal(key, secret, call.settings.secretKeyFile) : secret,
      ] as const,
  );
  const { CreationTime = seconds(Date.now()) } = await keptOn<Wire<Connection>>(
    call.db,
    on({ kind, name }),
  );
  const { ConnectionType, MatchCriteria, PhysicalConnectionRequirements } = given;
  const ConnectionProperties = Object.fromEntries(
    Object.entries(given.ConnectionProperties).filter(([key]) => !UNKEPT.test(key)),
  );
  await declare(
    call,
    { kind, name },
    {
      spec: { ...spec, secrets: { ...Object.fromEntries(earlier), ...secrets } },
      given: {
        ConnectionType,
        MatchCriteria,
        PhysicalConnectionRequirements,
        ConnectionProperties,
        CreationTime,
        Tags,
      } as object,
      isNew: !before,
    },
  );
}

async function connectionToGlue({ db }: Call, stored: Stored): Promise<Wire<Connection>> {
  const { url, user, description, options } = stored.spec;
  const { scheme } = parseConnectionUrl(url);
  const kept = await keptOn<Wire<Connection>>(db, on(stored));
  // A certificate's text came from a property, which names it still.
  const shown = Object.entries(options).filter(([, value]) => !value.startsWith('-----BEGIN '));
  const query = new URLSearchParams(shown).toString();
  const whole = query ? `${url}?${query}` : url;
  const [ConnectionType, address] = /^(postgres|redshift|mysql|mariadb)/.test(scheme)
    ? (['JDBC', `jdbc:${whole}`] as const)
    : scheme === 'kafka'
      ? (['KAFKA', url.slice('kafka://'.length)] as const)
      : ([
          scheme === NETWORK_SCHEME
            ? 'NETWORK'
            : scheme.startsWith('mongodb')
              ? 'MONGODB'
              : 'CUSTOM',
          whole,
        ] as const);
  return {
    ...kept,
    Name: stored.name,
    Description: description,
    ConnectionType,
    ConnectionProperties: {
      ...kept.ConnectionProperties,
      ...(ConnectionType !== 'NETWORK' && { [URL_KEYS[ConnectionType]]: address }),
      // Left out, it would mean TLS to a client that writes the connection back.
      ...(scheme === 'kafka' &&
        !tlsModeOf(options) && {
          KAFKA_SSL_ENABLED: kept.ConnectionProperties?.KAFKA_SSL_ENABLED ?? 'false',
        }),
      USERNAME: user,
    },
    LastUpdatedTime: seconds(stored.updatedAtMs),
  };
}

export const CONNECTION_OPERATIONS: Operations = {
  async CreateConnection({ ConnectionInput: given, Tags }, call) {
    await store(call, given.Name, given, undefined, Tags);
    return { CreateConnectionStatus: 'READY' };
  },

  UpdateConnection: async ({ Name, ConnectionInput: given }, call) =>
    store(call, Name, given, await shownDefinition(call, kind, Name)),

  GetConnection: async ({ Name }, call) => ({
    Connection: await connectionToGlue(call, await shownDefinition(call, kind, Name)),
  }),

  async GetConnections({ Filter = {}, ...paging }, call) {
    call.access.require('run-jobs');
    const all = await mapParallel(await listDefinitions(call.db, kind), 4, (each) =>
      connectionToGlue(call, each),
    );
    const wanted = all.filter(
      ({ ConnectionType, MatchCriteria = [] }) =>
        (Filter.ConnectionType ?? ConnectionType) === ConnectionType &&
        (Filter.MatchCriteria ?? []).every((each) => MatchCriteria.includes(each)),
    );
    const { items: ConnectionList, NextToken } = pageOf(wanted, paging, ({ Name = '' }) => Name);
    return { ConnectionList, NextToken };
  },

  DeleteConnection: ({ ConnectionName: name }, call) => undeclare(call, { kind, name }),

  async BatchDeleteConnection({ ConnectionNameList }, call) {
    const { results, failures } = await inBatch(ConnectionNameList, (name) =>
      undeclare(call, { kind, name }).then(() => name),
    );
    return {
      Succeeded: results,
      Errors: Object.fromEntries(failures.map(({ item, ErrorDetail }) => [item, ErrorDetail])),
    };
  },
};
