import { QueryClient, useQuery, type UseQueryOptions } from '@tanstack/react-query';
import type { PageJson } from '../api/native/sql.js';
import type { RunJson } from '../runs/run-records.js';

/** The native API, which is all that the console speaks to. Its 64-bit values are strings, and stay so. */

export class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export const queries = new QueryClient({
  defaultOptions: { queries: { retry: false, staleTime: 1000 } },
});

const TOKEN = 'firn-token';

export function setToken(token?: string, { isKept = false } = {}): void {
  for (const store of [sessionStorage, localStorage]) store.removeItem(TOKEN);
  if (token) (isKept ? localStorage : sessionStorage).setItem(TOKEN, token);
}

/** A path in which every `${value}` is one segment, whatever it holds. */
export const path = (parts: TemplateStringsArray, ...values: string[]) =>
  parts.reduce((all, part, index) => all + encodeURIComponent(values[index - 1] ?? '') + part);

export function query(
  values: Readonly<Record<string, string | number | boolean | null | undefined>>,
): string {
  const given = Object.entries(values).flatMap(([key, value]) =>
    value === undefined || value === null || value === '' ? [] : [[key, String(value)]],
  );
  return given.length > 0 ? `?${new URLSearchParams(given).toString()}` : '';
}

/** Returns a reply that is no error. A `Blob` is sent as a file. */
export async function send(
  method: string,
  route: string,
  body?: object,
  signal?: AbortSignal,
): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(body && {
      'content-type': body instanceof Blob ? 'application/octet-stream' : 'application/json',
    }),
  };
  const reply = await fetch(`api/v1${route}`, {
    method,
    headers,
    signal,
    body: body instanceof Blob ? body : body && JSON.stringify(body),
  }).catch(() => {
    throw new ApiError('DAEMON_UNREACHABLE', 'The daemon does not answer. Is it running?');
  });
  if (reply.ok) return reply;
  const { error } = (await reply.json().catch(() => ({}))) as {
    error?: { code: string; problem: string };
  };
  if (reply.status === 401 && route !== '/me') void queries.resetQueries({ queryKey: ['/me'] });
  // The remedies in `message` are for the command line.
  throw new ApiError(
    error?.code ?? 'INTERNAL',
    error?.problem ?? `The daemon answered with status ${reply.status}`,
  );
}

export const call = async <Reply>(...given: Parameters<typeof send>) =>
  (await (await send(...given)).json()) as Reply;

/** Without a route, nothing is asked. */
export const useApi = <Reply>(
  route: string | false,
  options: Partial<UseQueryOptions<Reply>> = {},
) =>
  useQuery<Reply>({
    queryKey: [route],
    queryFn: ({ signal }) => call<Reply>('GET', route || '', undefined, signal),
    enabled: route !== false,
    ...options,
  });

/** Queries run only when asked: neither a change elsewhere nor a return to the window repeats them. */
export const useSql = (sql: string, limit = 1000, revision?: unknown) =>
  useQuery({
    queryKey: ['sql', sql, limit, revision],
    async queryFn({ signal }) {
      const startMs = performance.now();
      const page = await call<PageJson>('POST', '/sql/page', { sql, limit }, signal);
      return { ...page, ms: performance.now() - startMs };
    },
    enabled: sql !== '',
    staleTime: 'static',
    gcTime: 0,
  });

/** Waits for a run, or for the one that took its place, and throws its error. */
export async function finished(started: RunJson): Promise<RunJson> {
  let run = started;
  while (!run.endedAt) run = await call<RunJson>('GET', `${path`/runs/${run.id}`}?waitMs=20000`);
  if (run.retriedBy) return finished(await call<RunJson>('GET', path`/runs/${run.retriedBy}`));
  if (run.error) throw new ApiError(run.error.code, run.error.message);
  return run;
}
