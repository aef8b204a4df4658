import { XMLParser } from 'fast-xml-parser';
import { z } from 'zod';
import { FirnError } from '../../config/errors.js';

/** Says what a request to S3 would touch. Whatever is not understood is refused. */

export const signRequestShape = z.looseObject({
  method: z.enum(['GET', 'HEAD', 'PUT', 'POST', 'DELETE']),
  region: z
    .string()
    .regex(/^[\w-]+$/)
    .nullish(),
  uri: z.url(),
  headers: z.record(z.string(), z.array(z.string())),
  body: z.string().nullish(),
});

export type SignRequest = z.output<typeof signRequestShape>;

export interface Touch {
  readonly right: 'read' | 'write';
  /** An object, or the folder that holds all that a listing could show. */
  readonly location: string;
}

const AWS_HOST =
  /^(?:([a-z\d.-]+)\.)?s3(?:\.dualstack)?(?:[.-][a-z]{2}(?:-[a-z]+)+-\d)?\.amazonaws\.com(?:\.cn)?$/;
const OBJECT_PARAMETER = /^(x-id|uploads|uploadId|partNumber|max-parts|part-number-marker)$/;
const LIST_PARAMETER =
  /^(x-id|list-type|prefix|delimiter|encoding-type|continuation-token|start-after|max-keys|fetch-owner)$/;
/** S3 refuses any of its own headers that is not signed, so no other can be added later. */
const OWN_HEADER =
  /^x-amz-(content-sha256|date|user-agent|te|trailer|decoded-content-length|storage-class|tagging|copy-source|(sdk-)?checksum-.*|meta-.*|server-side-encryption.*)$/;

const refusal = (problem: string) => new FirnError('FORBIDDEN', `Firn does not sign ${problem}`);

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw refusal(`the path ${text}`);
  }
}

/** The bucket and the key, joined by a slash. */
function pathOf({ host, pathname }: URL, endpoint?: string): string {
  const own = endpoint && new URL(endpoint).host;
  const path = decoded(pathname.slice(1));
  if (host === own) return path;
  if (own && host.endsWith(`.${own}`)) return `${host.slice(0, -own.length - 1)}/${path}`;
  const match = own ? null : AWS_HOST.exec(host);
  if (match) return match[1] ? `${match[1]}/${path}` : path;
  throw refusal(`a request to ${host}, which is not its store`);
}

const deletionShape = z.object({
  Delete: z.object({ Object: z.array(z.strictObject({ Key: z.string() })) }),
});

function keysToDelete(body: string): string[] {
  const parser = new XMLParser({
    parseTagValue: false,
    trimValues: false,
    htmlEntities: true,
    isArray: (tag) => tag === 'Object',
  });
  // Parsers differ on declarations, comments and prefixes, and the store's must find the same keys.
  const { data } = deletionShape.safeParse(/<!|<[\w-]+:/.test(body) ? {} : parser.parse(body));
  if (data) return data.Delete.Object.map(({ Key }) => Key);
  throw refusal('a deletion without a plain list of its keys');
}

export function touchesOf({ method, uri, headers, body }: SignRequest, endpoint?: string): Touch[] {
  const url = new URL(uri);
  const [bucket = '', ...levels] = pathOf(url, endpoint).split('/');
  const key = levels.join('/');
  const parameters = [...url.searchParams.keys()];
  const at = (right: Touch['right'], path: string) => ({
    right,
    location: `s3://${bucket}/${path}`,
  });
  const given = Object.entries(headers).map(
    ([name, values]) => [name.toLowerCase(), values.join()] as const,
  );
  const strange = given.find(([name]) => name.startsWith('x-amz-') && !OWN_HEADER.test(name));
  if (strange) throw refusal(`the header ${strange[0]}`);
  if (new Set(parameters).size < parameters.length) throw refusal('a parameter twice');

  if (key !== '' && parameters.every((name) => OBJECT_PARAMETER.test(name))) {
    const sources = given.filter(([name]) => name === 'x-amz-copy-source');
    return [
      at(method === 'GET' || method === 'HEAD' ? 'read' : 'write', key),
      ...sources.map(([, source]) => ({
        right: 'read' as const,
        location: `s3://${decoded(source).replace(/^\//, '')}`,
      })),
    ];
  }
  if (key === '' && method === 'GET' && parameters.every((name) => LIST_PARAMETER.test(name)))
    return [at('read', (url.searchParams.get('prefix') ?? '').replace(/[^/]*$/, ''))];
  if (
    key === '' &&
    method === 'POST' &&
    parameters.filter((name) => name !== 'x-id').join() === 'delete'
  )
    return keysToDelete(body ?? '').map((each) => at('write', each));
  throw refusal(`${method} ${url.pathname}${url.search}`);
}
