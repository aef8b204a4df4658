import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { listDefinitions } from '../definitions/store.js';
import type { RunRights } from './task.js';

/** The variables of a run's process. */

const HARMLESS =
  /^(PATH|HOME|USER|LOGNAME|TZ|LANG|LC_\w+|TMPDIR|NODE_OPTIONS|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR)|JAVA_HOME|(SPARK|HADOOP|YARN)_CONF_DIR|SPARK_LOCAL_IP|AWS_(DEFAULT_)?REGION|AWS_EC2_METADATA_DISABLED|AWS_ENDPOINT_URL\w*)$/;

/** Where the AWS SDK's chain finds keys, profiles, and the roles of ECS and EKS. */
const AWS_CHAIN =
  /^AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN|CREDENTIAL_EXPIRATION|ACCOUNT_ID|PROFILE|CONFIG_FILE|SHARED_CREDENTIALS_FILE|ROLE_(ARN|SESSION_NAME)|WEB_IDENTITY_TOKEN_FILE|CONTAINER_\w+|EC2_METADATA_\w+)$/;

const usesAwsChain = ({ url, user }: { url: string; user?: string }) =>
  /^(dynamodb|kinesis):/.test(url) && user === undefined;

const variablesWhere = (isWanted: (name: string) => boolean) =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => isWanted(name)));

/** What every process starts with, before it is known what it will do. */
export const baseEnvironment = () => variablesWhere((name) => HARMLESS.test(name));

/** For Firn's own code. */
export const ownEnvironment = () =>
  variablesWhere((name) => !/^FIRN_(STATE_URL|TOKEN)$/.test(name));

/** For users' code: its secrets and those of its connections. With authentication off, it has every connection. */
export async function declaredEnvironment(
  db: Db,
  { auth }: Settings,
  { secrets = [], connections = [] }: RunRights = {},
) {
  const missing = secrets.find((name) => process.env[name] === undefined);
  if (missing)
    throw new FirnError(
      'INVALID_SETTING',
      `The job declares the secret ${missing}, and no such variable is set where it runs`,
    );
  const specs = (await listDefinitions(db, 'connection'))
    .filter(({ name }) => !auth || connections.includes(name))
    .map(({ spec }) => spec);
  const referenced = specs.flatMap((spec) =>
    Object.values(spec.secrets).flatMap((secret) => ('env' in secret ? secret.env : [])),
  );
  const needsChain = specs.some(usesAwsChain);
  return variablesWhere(
    (name) =>
      secrets.includes(name) || referenced.includes(name) || (needsChain && AWS_CHAIN.test(name)),
  );
}
