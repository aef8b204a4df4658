import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { errorFromJson, FirnError, problemOf } from '../../config/errors.js';
import { send } from '../../config/http.js';

interface GlobalOptions {
  readonly url?: string;
  readonly token?: string;
  readonly json?: boolean;
}

/** A path of the native API in which every `${value}` is one segment, whatever it holds. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return parts.reduce(
    (all, part, index) => all + encodeURIComponent(values[index - 1] ?? '') + part,
  );
}

export function query(
  values: Readonly<Record<string, string | number | boolean | undefined>>,
): string {
  const given = new URLSearchParams();
  for (const [key, value] of Object.entries(values))
    if (value !== undefined) given.set(key, String(value));
  return `?${given.toString()}`;
}

/** The daemon and the output, as one command uses them. */
export class Client {
  readonly json: boolean;
  readonly url: string;
  /** Those of every request. */
  readonly headers: Record<string, string>;

  constructor(command: Command) {
    const { url, token, json } = command.optsWithGlobals<GlobalOptions>();
    this.url = (url ?? (process.env.FIRN_URL || 'http://127.0.0.1:8181')).replace(/\/+$/, '');
    const secret = token ?? process.env.FIRN_TOKEN;
    this.headers = secret ? { authorization: `Bearer ${secret}` } : {};
    this.json = json === true;
    if (!/^https?:\/\/./.test(this.url))
      command.error(`error: "${this.url}" is not a URL such as http://127.0.0.1:8181`);
  }

  /** Returns a reply that is no error. A stream as the body is sent as a file. */
  async open(method: string, route: string, body?: object): Promise<IncomingMessage> {
    const type = body instanceof Readable ? 'application/octet-stream' : 'application/json';
    const headers = {
      ...(body && { 'content-type': type }),
      ...this.headers,
    };
    const payload = body instanceof Readable ? body : body && JSON.stringify(body);
    const reply = await send(`${this.url}/api/v1${route}`, {
      method,
      headers,
      body: payload,
    }).catch((cause: unknown) => {
      throw new FirnError(
        'DAEMON_UNREACHABLE',
        `No reply from the daemon at ${this.url} (${problemOf(cause)})`,
        { cause },
      );
    });
    if ((reply.statusCode ?? 500) < 300) return reply;
    const { error } = await this.parse<{ error?: unknown }>(reply);
    throw errorFromJson(error) ?? this.stranger(reply);
  }

  async call<Reply>(method: string, route: string, body?: object): Promise<Reply> {
    return this.parse<Reply>(await this.open(method, route, body));
  }

  /** Prints a result: as it is with --json, and otherwise for people. */
  print<Result>(result: Result, forPeople: (result: Result) => string): void {
    console.log(this.json ? JSON.stringify(result, null, 2) : forPeople(result));
  }

  private async parse<Reply>(reply: IncomingMessage): Promise<Reply> {
    try {
      return JSON.parse(await text(reply)) as Reply;
    } catch {
      throw this.stranger(reply);
    }
  }

  private stranger({ statusCode }: IncomingMessage): FirnError {
    return new FirnError(
      'DAEMON_UNREACHABLE',
      `The reply from ${this.url} (status ${statusCode}) is not a whole one of Firn's`,
    );
  }
}
