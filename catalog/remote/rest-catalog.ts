import { text } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import {
  type ErrorCode,
  errorFromJson,
  FirnError,
  hasCode,
  problemOf,
} from '../../config/errors.js';
import { send } from '../../config/http.js';
import { parseJson, stringifyJson } from '../format/json.js';
import { tableMetadataFromJson } from '../format/table-metadata-json.js';
import {
  LEVEL_SEPARATOR,
  type Namespace,
  type TableName,
  tableNameText,
} from '../format/table-name.js';
import type { TableDefinition } from '../format/updates.js';
import { viewMetadataFromJson } from '../format/view-metadata.js';
import { isJsonObject } from '../format/wire.js';
import type { Catalog, LoadedTable, TableChange } from '../table/catalog.js';
import { changeToJson, stageTableToJson } from './rest-messages.js';

export interface RestCatalogOptions {
  /** Up to, but without, `/v1`. */
  readonly url: string;
  /** What the server's configuration puts after `/v1`. */
  readonly prefix?: string;
  /** What it wants between the levels of a namespace, already encoded for a URL. */
  readonly separator?: string;
  /** How long it may be silent. By default without end, as a commit may wait for a hold. */
  readonly patienceMs?: number;
  readonly headers?: (request: {
    method: string;
    url: string;
    body?: string;
  }) => Promise<Headers> | Headers;
}

type Headers = Readonly<Record<string, string>>;

/** For servers other than Firn, whose errors have only the protocol's type. */
const CODES_BY_TYPE: Record<string, ErrorCode | undefined> = {
  NoSuchNamespaceException: 'NAMESPACE_NOT_FOUND',
  NoSuchTableException: 'TABLE_NOT_FOUND',
  NoSuchViewException: 'VIEW_NOT_FOUND',
  AlreadyExistsException: 'TABLE_EXISTS',
  CommitFailedException: 'COMMIT_CONFLICT',
};

function objectIn(reply: string): Record<string, unknown> {
  const json = reply === '' ? {} : parseJson(reply);
  return isJsonObject(json) ? json : {};
}

function refusalOf(status: number, body: string): FirnError {
  let error: Record<string, unknown> = {};
  try {
    const json = parseJson(body);
    if (isJsonObject(json) && isJsonObject(json.error)) error = json.error;
  } catch {
    // A proxy's page: only its status says anything.
  }
  const message = typeof error.message === 'string' ? error.message : `HTTP status ${status}`;
  const code =
    CODES_BY_TYPE[String(error.type)] ?? (status < 500 ? 'INVALID_ARGUMENT' : 'INTERNAL');
  return errorFromJson(error.firn) ?? new FirnError(code, message);
}

/** The catalog port over the Iceberg REST protocol. */
export class RestCatalog implements Catalog {
  /** A table with a long history takes a while to parse, and is often loaded again unchanged. */
  private readonly loaded = new LRUCache<string, { etag: string; table: LoadedTable }>({ max: 16 });

  constructor(private readonly options: RestCatalogOptions) {}

  async loadTable(name: TableName): Promise<LoadedTable> {
    const path = this.entryPath('tables', name);
    const known = this.loaded.get(path);
    const { status, etag, reply } = await this.exchange(
      'GET',
      path,
      undefined,
      known && { 'if-none-match': known.etag },
    );
    if (known && status === 304) return known.table;
    const json = objectIn(reply);
    const metadataLocation = String(json['metadata-location']);
    const table = {
      name,
      metadataLocation,
      metadata: tableMetadataFromJson(json.metadata, metadataLocation),
    };
    if (etag) this.loaded.set(path, { etag, table });
    return table;
  }

  async loadView(name: TableName) {
    const reply = await this.call('GET', this.entryPath('views', name));
    return viewMetadataFromJson(reply.metadata, tableNameText(name));
  }

  async ensureNamespace(namespace: Namespace): Promise<void> {
    for (let depth = 1; depth <= namespace.length; depth++) {
      try {
        await this.call('POST', 'namespaces', { namespace: namespace.slice(0, depth) });
      } catch (error) {
        if (!hasCode(error, 'NAMESPACE_EXISTS', 'TABLE_EXISTS')) throw error;
      }
    }
  }

  async stageTable(name: TableName, definition: TableDefinition) {
    const path = `${this.namespacePath(name.namespace)}/tables`;
    const reply = await this.call('POST', path, stageTableToJson(name.name, definition));
    return tableMetadataFromJson(reply.metadata, tableNameText(name));
  }

  async registerTable({ namespace, name }: TableName, metadataLocation: string): Promise<void> {
    const body = { name, 'metadata-location': metadataLocation };
    await this.call('POST', `${this.namespacePath(namespace)}/register`, body);
  }

  async commit(changes: readonly TableChange[]): Promise<void> {
    const [only, ...others] = changes;
    try {
      // Not every catalog has the route for several tables.
      await (only && others.length === 0
        ? this.exchange('POST', this.entryPath('tables', only.name), changeToJson(only))
        : this.exchange('POST', 'transactions/commit', {
            'table-changes': changes.map(changeToJson),
          }));
    } catch (cause) {
      // Only a 4xx is a definite refusal.
      if (cause instanceof FirnError && cause.status < 500) throw cause;
      throw new FirnError('COMMIT_STATE_UNKNOWN', problemOf(cause), { cause });
    }
  }

  /** Every table of the catalog, at any depth of namespaces. */
  async listTables(parent: Namespace = []): Promise<TableName[]> {
    const below = parent.length > 0 ? `&parent=${this.encoded(parent)}` : '';
    const tables =
      parent.length > 0
        ? await this.list<TableName>(`${this.namespacePath(parent)}/tables`, '', 'identifiers')
        : [];
    // A catalog with one level of namespaces may refuse the question, or ignore the parent.
    const children = await this.list<Namespace>('namespaces', below, 'namespaces').catch(
      (error: unknown) => {
        if (parent.length === 0 || !hasCode(error, 'INVALID_ARGUMENT')) throw error;
        return [];
      },
    );
    for (const child of children)
      if (child.length > parent.length) tables.push(...(await this.listTables(child)));
    return tables;
  }

  private encoded(namespace: Namespace): string {
    const { separator = encodeURIComponent(LEVEL_SEPARATOR) } = this.options;
    return namespace.map(encodeURIComponent).join(separator);
  }

  private namespacePath(namespace: Namespace): string {
    return `namespaces/${this.encoded(namespace)}`;
  }

  private entryPath(kind: string, { namespace, name }: TableName): string {
    return `${this.namespacePath(namespace)}/${kind}/${encodeURIComponent(name)}`;
  }

  private async list<Item>(path: string, query: string, member: string): Promise<Item[]> {
    const items: Item[] = [];
    for (let token: unknown = ''; typeof token === 'string';) {
      const page = await this.call('GET', `${path}?pageToken=${encodeURIComponent(token)}${query}`);
      items.push(...((page[member] ?? []) as Item[]));
      token = page['next-page-token'] || undefined;
    }
    return items;
  }

  /** `path` follows the prefix. */
  async call(method: string, path: string, message?: unknown) {
    return objectIn((await this.exchange(method, path, message)).reply);
  }

  private async exchange(method: string, path: string, message?: unknown, more?: Headers) {
    const { url, prefix, headers, patienceMs } = this.options;
    const body = message === undefined ? undefined : stringifyJson(message);
    const request = { method, body, url: `${url}/v1/${prefix ? `${prefix}/` : ''}${path}` };
    const own = {
      ...(await headers?.(request)),
      ...more,
      ...(body && { 'content-type': 'application/json' }),
    };
    let status: number;
    let etag: string | undefined;
    let reply: string;
    try {
      const response = await send(request.url, { method, body, headers: own, patienceMs });
      status = response.statusCode ?? 500;
      etag = response.headers.etag;
      reply = await text(response);
    } catch (cause) {
      const problem = `No reply from the catalog at ${url}: ${problemOf(cause)}`;
      throw new FirnError('DAEMON_UNREACHABLE', problem, { cause });
    }
    if (status >= 300 && status !== 304) throw refusalOf(status, reply);
    return { status, etag, reply };
  }
}
