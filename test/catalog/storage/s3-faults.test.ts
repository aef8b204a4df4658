import { existsSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { openStorage } from '../../../catalog/storage/open-storage.js';
import { Scratch } from '../../support/scratch.js';
import { serve } from '../../support/servers.js';
import { listed } from '../../support/storage-contract.js';

/** Faults that a real server will not show on request. The contract runs against one in the interop suite. */

type Script = (
  request: IncomingMessage & { body: string },
  reply: ServerResponse,
  count: number,
) => unknown;

async function faultyStore(script: Script, cacheBytes?: number) {
  let count = 0;
  const { url: endpoint, close } = await serve(
    (request, reply) =>
      void text(request).then((body) => script(Object.assign(request, { body }), reply, ++count)),
  );
  const scratch = new Scratch();
  onTestFinished(() => {
    close();
    scratch.remove();
  });
  return openStorage({
    allowedLocations: ['s3://b'],
    cacheDir: scratch.path,
    s3: { endpoint, cacheBytes },
  });
}

const page = (keys: string[], rest: string) =>
  `<ListBucketResult>${keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('')}${rest}</ListBucketResult>`;
const MORE = '<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>';

test('a listing goes on past an empty page, and decodes keys only when told they are encoded', async () => {
  const pages = [
    page(['t/a+b%20'], MORE),
    page([], MORE),
    page(['t/c+d%2B', 't/folder/'], '<EncodingType>url</EncodingType>'),
  ];
  const storage = await faultyStore((_, reply, count) => reply.end(pages[count - 1]));
  expect(await listed(storage, 's3://b/t')).toEqual(['a+b%20', 'c d+']);
});

test('a listing that is cut off without a token is an error', async () => {
  const storage = await faultyStore((_, reply) =>
    reply.end(page(['t/a'], '<IsTruncated>true</IsTruncated>')),
  );
  await expect(listed(storage, 's3://b/t')).rejects.toThrow('broke off');
});

test('a bulk delete carries Content-MD5, takes 1,000 keys at most, and reports each that is not confirmed', async () => {
  const sizes: number[] = [];
  const storage = await faultyStore(({ body, headers }, reply) => {
    if (!headers['content-md5'] || Object.keys(headers).some((name) => name.includes('checksum')))
      return reply.writeHead(400).end();
    const keys = [...body.matchAll(/<Key>\d+<\/Key>/g)].map(([key]) => key);
    sizes.push(keys.length);
    const outcomes = keys.map((key) =>
      key === '<Key>7</Key>'
        ? `<Error>${key}<Code>AccessDenied</Code><Message>no</Message></Error>`
        : key === '<Key>8</Key>'
          ? ''
          : `<Deleted>${key}</Deleted>`,
    );
    return reply.end(`<DeleteResult>${outcomes.join('')}</DeleteResult>`);
  });
  expect(
    await storage.delete(Array.from({ length: 1001 }, (_, index) => `s3://b/${index}`)),
  ).toEqual([
    { location: 's3://b/7', problem: 'AccessDenied: no' },
    { location: 's3://b/8', problem: 'the store did not confirm it' },
  ]);
  expect(sizes.sort()).toEqual([1, 1000]);
});

test('without bulk delete, keys go one by one', async () => {
  const storage = await faultyStore(({ method, url }, reply) =>
    reply.writeHead(method === 'POST' ? 501 : url?.startsWith('/b/kept') ? 403 : 204).end(),
  );
  expect(await storage.delete(['s3://b/gone', 's3://b/kept'])).toMatchObject([
    { location: 's3://b/kept' },
  ]);
});

test('a read survives a busy server and a body that breaks off', async () => {
  const storage = await faultyStore((_, reply, count) => {
    if (count === 1) return reply.writeHead(503).end();
    reply.writeHead(200, { 'content-length': 5 });
    return count === 2 ? reply.write('wh', () => reply.destroy()) : reply.end('whole');
  });
  expect(String(await storage.read('s3://b/f'))).toBe('whole');
});

test('a write whose reply was lost does not collide with itself', async () => {
  const storage = await faultyStore(({ method }, reply, count) =>
    method === 'GET' ? reply.end('mine') : reply.writeHead(count === 1 ? 500 : 412).end(),
  );
  await storage.create('s3://b/f', Buffer.from('mine'));
  await expect(storage.create('s3://b/f', Buffer.from('mine'))).rejects.toMatchObject({
    code: 'FILE_EXISTS',
  });
});

test('the cache keeps what is in use, and otherwise stays within its size', async () => {
  const storage = await faultyStore((_, reply) => reply.end('12345'), 10);
  const { paths, ...copies } = await storage.localize(['s3://b/1', 's3://b/2', 's3://b/3']);
  expect(paths.map((path) => existsSync(path))).toEqual([true, true, true]);
  copies.release();
  expect(paths.map((path) => existsSync(path))).toEqual([false, true, true]);
});

test('a copy of a file that may change serves only while the file is the same', async () => {
  let [content, downloads] = ['old', 0];
  const storage = await faultyStore(({ method }, reply) => {
    if (method === 'GET') downloads++;
    reply.setHeader('etag', `"${content}"`).end(content);
  });
  const copy = async () =>
    readFileSync(
      (await storage.localize(['s3://b/x.csv'], { mayChange: true })).paths[0] ?? '',
      'utf8',
    );
  expect([await copy(), await copy(), downloads]).toEqual(['old', 'old', 1]);
  content = 'new';
  expect(await copy()).toBe('new');
});
