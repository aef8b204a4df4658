import { AssumeRoleCommand, STSClient } from '@aws-sdk/client-sts';
import { LRUCache } from 'lru-cache';
import { FirnError, problemOf } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { s3Options } from '../runs/engine-settings.js';

/** What STS allows. */
const [LEAST_SECONDS, MOST_SECONDS] = [900, 43_200];

const READ = ['s3:GetObject'];
const WRITE = [
  's3:PutObject',
  's3:DeleteObject',
  's3:AbortMultipartUpload',
  's3:ListMultipartUploadParts',
];

/** In a policy these three would be wildcards and variables. */
const literal = (text: string) => text.replace(/[*?$]/g, (mark) => `\${${mark}}`);

/** Narrows the role to some folders, given by their identities. */
export function sessionPolicy(roleArn: string, folders: readonly string[], mayWrite: boolean) {
  const partition = roleArn.split(':')[1] || 'aws';
  const statements = folders.flatMap((folder) => {
    const [bucket = '', ...levels] = literal(folder.slice('s3://'.length)).split('/');
    const arn = `arn:${partition}:s3:::${bucket}`;
    const keys = [...levels, '*'].join('/');
    return [
      {
        Effect: 'Allow',
        Action: mayWrite ? [...READ, ...WRITE] : READ,
        Resource: `${arn}/${keys}`,
      },
      {
        Effect: 'Allow',
        Action: ['s3:ListBucket'],
        Resource: arn,
        Condition: { StringLike: { 's3:prefix': keys } },
      },
    ];
  });
  return { Version: '2012-10-17', Statement: statements };
}

/** Gives a table's configuration with credentials for its folders alone. They are reused for a third of their life. */
export function credentialVendor(settings: Settings) {
  const { stsRoleArn: RoleArn = '', stsEndpoint: endpoint, tokenLifetime } = settings;
  const client = new STSClient({ endpoint, region: s3Options(settings).region ?? 'us-east-1' });
  const DurationSeconds = Math.min(
    MOST_SECONDS,
    Math.max(LEAST_SECONDS, Math.round(tokenLifetime / 1000)),
  );
  const issued = new LRUCache<string, Record<string, string | undefined>>({
    max: 1000,
    ttl: Math.ceil(Math.min(tokenLifetime, DurationSeconds * 1000) / 3),
  });
  return async (principal: string, folders: readonly string[], mayWrite: boolean) => {
    const Policy = JSON.stringify(sessionPolicy(RoleArn, folders, mayWrite));
    const RoleSessionName = `firn-${principal.replace(/[^\w=,.@-]/g, '-')}`.slice(0, 64);
    const known = issued.get(RoleSessionName + Policy);
    if (known) return known;
    const { Credentials: keys } = await client
      .send(new AssumeRoleCommand({ RoleArn, RoleSessionName, Policy, DurationSeconds }))
      .catch((cause: unknown) => {
        throw new FirnError(
          'STORAGE_FAILED',
          `STS gave no credentials for ${RoleArn}: ${problemOf(cause)}`,
          { cause },
        );
      });
    const config = {
      's3.access-key-id': keys?.AccessKeyId,
      's3.secret-access-key': keys?.SecretAccessKey,
      's3.session-token': keys?.SessionToken,
      's3.session-token-expires-at-ms': keys?.Expiration?.getTime().toString(),
    };
    issued.set(RoleSessionName + Policy, config);
    return config;
  };
}
