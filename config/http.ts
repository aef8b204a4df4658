import { request as httpRequest, type IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { formatDuration } from './units.js';

export interface HttpRequest {
  readonly method: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Readable;
  readonly signal?: AbortSignal;
  /** Fails the request once the server has been silent for this long. */
  readonly patienceMs?: number;
}

/** Unlike `fetch`, this loads in a millisecond, and waits as long as a slow query takes. */
export async function send(url: string, { body, patienceMs, ...options }: HttpRequest) {
  const open = url.startsWith('https:') ? (await import('node:https')).request : httpRequest;
  return new Promise<IncomingMessage>((resolve, reject) => {
    const request = open(url, options, resolve).on('error', reject);
    if (patienceMs)
      request.setTimeout(patienceMs, () =>
        request.destroy(new Error(`it was silent for ${formatDuration(patienceMs)}`)),
      );
    if (!(body instanceof Readable)) return void request.end(body);
    pipeline(body, request).catch(reject);
    // A reply that ends before the upload does is a refusal, so the rest is not sent.
    request.on('response', (reply) =>
      reply.on('end', () => {
        if (request.writableEnded) return;
        request.destroy();
        body.destroy();
      }),
    );
  });
}
