import { Glue } from '@aws-sdk/client-glue';
import type { TestDaemon } from './daemon.js';

/** The operations that have succeeded for some client. Test files share a process, so each clears it first. */
export const exercised = new Set<string>();

/** `key` is as `firn token create --kind access-key` prints it. */
export function glueOf({ url }: TestDaemon, key = 'test:testsecret'): Glue {
  const [accessKeyId = '', secretAccessKey = ''] = key.trim().split(':');
  const glue = new Glue({
    endpoint: url,
    region: 'eu-west-1',
    credentials: { accessKeyId, secretAccessKey },
    maxAttempts: 1,
  });
  glue.middlewareStack.add(
    (next, { commandName = '' }) =>
      (given) =>
        next(given).then((result) => (exercised.add(commandName.replace(/Command$/, '')), result)),
  );
  return glue;
}

/** The type of the error that a call ends in, and its message. */
export const refusalOf = (call: Promise<unknown>) =>
  call.then(
    () => 'no error',
    ({ name, message }: Error) => `${name}: ${message}`,
  );

/** Every page of a listing, one item to a page. */
export async function pagesOf<Page extends { NextToken?: string }>(
  list: (paging: { MaxResults: number; NextToken?: string }) => Promise<Page>,
) {
  const pages = [await list({ MaxResults: 1 })];
  for (let NextToken; (NextToken = pages.at(-1)?.NextToken);)
    pages.push(await list({ MaxResults: 1, NextToken }));
  return pages;
}
