import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { LEVEL_SEPARATOR, type TableName } from '../../catalog/format/table-name.js';
import { ownersOf } from '../../catalog/service/folders.js';
import type { CatalogService } from '../../catalog/service/service.js';
import { isS3 } from '../../catalog/storage/location.js';
import { ownFolders } from '../../catalog/table/write/file-names.js';
import type { Settings } from '../../config/settings.js';
import type { Access } from './access.js';
import type { requestSigner } from './remote-signing.js';
import type { credentialVendor } from './vended-credentials.js';

export interface Delegation {
  readonly config: Readonly<Record<string, string | undefined>>;
  readonly 'storage-credentials'?: readonly { prefix: string; config: object }[];
}

export interface Asker {
  readonly access: Access;
  /** The header X-Iceberg-Access-Delegation. */
  readonly wanted?: string;
  /** A run has no keys of its own, so it is signed for whatever the settings say. */
  readonly isRun: boolean;
}

/** How engines reach a table's files on S3 without keys of their own. AWS's libraries load on first use. */
export class StorageAccess {
  private vendor?: Promise<ReturnType<typeof credentialVendor>>;
  private signer?: Promise<ReturnType<typeof requestSigner>>;

  constructor(private readonly parts: { catalog: CatalogService; settings: Settings }) {}

  /** Undefined where the engine is to use its own keys. */
  async delegate(
    { access, wanted = '', isRun }: Asker,
    name: TableName,
    table: TableMetadata,
  ): Promise<Delegation | undefined> {
    if (!isS3(table.location)) return undefined;
    const { settings, catalog } = this.parts;
    const path = `v1/namespaces/${encodeURIComponent(name.namespace.join(LEVEL_SEPARATOR))}/tables/${encodeURIComponent(name.name)}`;
    const signs = settings.remoteSigning || (isRun && wanted.includes('remote-signing'));
    if (settings.stsRoleArn && wanted.includes('vended-credentials')) {
      this.vendor ??= import('./vended-credentials.js').then((loaded) =>
        loaded.credentialVendor(settings),
      );
      const right = access.may('write', name) ? 'write' : 'read';
      const folders: string[] = [];
      // Keys for a shared data path would open the files of every table in it.
      for (const folder of (await ownFolders(catalog.storage, table)).filter(isS3))
        if ((await ownersOf(catalog.db, folder)).every((owner) => access.may(right, owner)))
          folders.push(folder);
      const config = await (await this.vendor)(access.principal.name, folders, right === 'write');
      return {
        config: { ...config, 'client.refresh-credentials-endpoint': `${path}/credentials` },
        // One for every spelling of the scheme: Iceberg's Java client refreshes only a single credential.
        'storage-credentials': [{ prefix: 's3', config }],
      };
    }
    if (!signs) return undefined;
    // Under the names of Iceberg's releases before 1.11 too.
    const endpoints = ['signer.endpoint', 's3.signer.endpoint'].map(
      (key) => [key, `${path}/sign`] as const,
    );
    return {
      config: {
        's3.remote-signing-enabled': 'true',
        's3.signer': 'S3V4RestSigner',
        ...Object.fromEntries(endpoints),
      },
    };
  }

  async sign(access: Access, request: unknown, table?: TableName) {
    const { settings, catalog } = this.parts;
    this.signer ??= import('./remote-signing.js').then((loaded) =>
      loaded.requestSigner(catalog, settings),
    );
    return (await this.signer)(access, request, table);
  }
}
