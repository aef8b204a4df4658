import { json } from 'node:stream/consumers';
import { FirnError, problemOf } from '../../config/errors.js';
import { send } from '../../config/http.js';
import type { RemoteCatalogSettings } from '../../config/settings.js';
import { isJsonObject } from '../format/wire.js';
import { RestCatalog, type RestCatalogOptions } from './rest-catalog.js';

const PATIENCE_MS = 120_000;

type Authorize = NonNullable<RestCatalogOptions['headers']>;

/** Settings name variables, so that no secret is written in a file or kept with a run. */
function secretOf(catalog: string, variable: string): string {
  const value = process.env[variable];
  if (value) return value;
  throw new FirnError('INVALID_SETTING', `The catalog ${catalog} needs the variable ${variable}`);
}

/** OAuth2 client credentials. A token is renewed when half its life is over. */
function oauth(
  { name, url, oauthUrl, oauthScope }: RemoteCatalogSettings,
  variable: string,
): Authorize {
  let token = { value: '', renewAtMs: 0 };
  return async () => {
    if (Date.now() >= token.renewAtMs) {
      const [id = '', ...secret] = secretOf(name, variable).split(':');
      const form = {
        grant_type: 'client_credentials',
        client_id: id,
        client_secret: secret.join(':'),
        scope: oauthScope ?? 'catalog',
      };
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      const body = new URLSearchParams(form).toString();
      const reply = await send(oauthUrl ?? `${url}/v1/oauth/tokens`, {
        method: 'POST',
        headers,
        body,
        patienceMs: PATIENCE_MS,
      })
        .then(json)
        .catch(problemOf);
      if (!isJsonObject(reply) || typeof reply.access_token !== 'string') {
        const why = isJsonObject(reply) ? JSON.stringify(reply.error) : String(reply);
        throw new FirnError('INVALID_SETTING', `The catalog ${name} gave no token: ${why}`);
      }
      token = {
        value: reply.access_token,
        renewAtMs: Date.now() + Number(reply.expires_in ?? 3600) * 500,
      };
    }
    return { authorization: `Bearer ${token.value}` };
  };
}

/** Signature Version 4, with credentials from the AWS SDK's own chain. */
async function signed(service: string, region: string): Promise<Authorize> {
  const [{ S3Client }, { SignatureV4 }] = await Promise.all([
    import('@aws-sdk/client-s3'),
    import('@smithy/signature-v4'),
  ]);
  const { credentials, sha256 } = new S3Client({ region }).config;
  const signer = new SignatureV4({ service, region, credentials, sha256 });
  return async ({ method, url, body }) => {
    const { protocol, host, hostname, pathname: path, searchParams } = new URL(url);
    const query = Object.fromEntries(searchParams);
    return (await signer.sign({ method, protocol, hostname, path, query, body, headers: { host } }))
      .headers;
  };
}

/** Another REST catalog, whose tables Firn is to maintain. */
export async function connectCatalog(settings: RemoteCatalogSettings): Promise<RestCatalog> {
  const { name, warehouse, tokenVariable, credentialVariable, signingName, signingRegion } =
    settings;
  const url = settings.url.replace(/\/+$/, '');
  let headers: Authorize | undefined;
  if (tokenVariable) headers = () => ({ authorization: `Bearer ${secretOf(name, tokenVariable)}` });
  if (credentialVariable) headers = oauth({ ...settings, url }, credentialVariable);
  if (signingRegion) headers = await signed(signingName ?? 'glue', signingRegion);

  const options = { url, headers, patienceMs: PATIENCE_MS };
  const query = warehouse ? `?warehouse=${encodeURIComponent(warehouse)}` : '';
  const { defaults, overrides } = await new RestCatalog(options).call('GET', `config${query}`);
  const config = { ...(defaults as object), ...(overrides as object) } as Record<
    string,
    string | undefined
  >;
  return new RestCatalog({
    ...options,
    prefix: config.prefix,
    separator: config['namespace-separator'],
  });
}
