import {
  EntityNotFoundException,
  GetTableOptimizerCommand,
  GlueClient,
  paginateGetDatabases,
  paginateGetTables,
  type Table,
} from '@aws-sdk/client-glue';
import { tableNameText } from '../../catalog/format/table-name.js';
import { FirnError, hasCode, problemOf } from '../../config/errors.js';
import { OPTIMIZER_TYPES, policyOf } from '../api/glue/optimizer-settings.js';
import type { TableJson } from '../api/native/table-json.js';
import { type Client, path, query } from './client.js';

export interface ImportFlags {
  readonly database?: readonly string[];
  readonly region?: string;
  readonly endpointUrl?: string;
  readonly catalogId?: string;
  readonly enableOptimizers?: boolean;
  readonly dryRun?: boolean;
}

export interface Imported {
  readonly table: string;
  readonly outcome: 'registered' | 'would register' | 'already here' | 'not Iceberg' | 'failed';
  readonly optimizers: readonly string[];
  readonly problem?: string;
}

class Import {
  private readonly glue: GlueClient;

  constructor(
    private readonly firn: Client,
    private readonly flags: ImportFlags,
  ) {
    this.glue = new GlueClient({ region: flags.region, endpoint: flags.endpointUrl });
  }

  /** All of them before any is touched, so that a Glue which fails halfway leaves nothing half done. */
  async list(): Promise<Table[]> {
    const { catalogId: CatalogId, database = [] } = this.flags;
    const client = this.glue;
    const names = [...database];
    const tables: Table[] = [];
    try {
      if (names.length === 0)
        for await (const { DatabaseList = [] } of paginateGetDatabases({ client }, { CatalogId }))
          names.push(...DatabaseList.flatMap(({ Name }) => Name ?? []));
      for (const DatabaseName of names)
        for await (const { TableList = [] } of paginateGetTables(
          { client },
          { CatalogId, DatabaseName },
        ))
          tables.push(...TableList.map((table) => ({ ...table, DatabaseName })));
    } catch (cause) {
      throw new FirnError('CONNECTION_FAILED', `Cannot list Glue's tables: ${problemOf(cause)}`, {
        cause,
      });
    }
    return tables;
  }

  async take(source: Table): Promise<Imported> {
    const {
      DatabaseName = '',
      Name = '',
      Parameters: { table_type: type, metadata_location: location } = {},
    } = source;
    const table = tableNameText({ namespace: [DatabaseName], name: Name });
    if (type?.toUpperCase() !== 'ICEBERG' || !location)
      return { table, outcome: 'not Iceberg', optimizers: [] };
    try {
      const policies = await this.policiesOf(source);
      const outcome = await this.register(table, location);
      for (const policy of this.flags.dryRun ? [] : policies)
        await this.firn.call('PUT', '/policies', { ...policy, table });
      return {
        table,
        outcome,
        optimizers: policies.map(
          ({ optimizer, enabled }) => `${optimizer} ${enabled ? 'on' : 'off'}`,
        ),
      };
    } catch (error) {
      if (hasCode(error, 'DAEMON_UNREACHABLE', 'UNAUTHENTICATED')) throw error;
      return { table, outcome: 'failed', optimizers: [], problem: problemOf(error) };
    }
  }

  private async register(table: string, location: string): Promise<Imported['outcome']> {
    const route = path`/tables/${table}`;
    const known = await this.firn.call<TableJson>('GET', route).catch((error: unknown) => {
      if (!hasCode(error, 'TABLE_NOT_FOUND')) throw error;
    });
    if (!known) {
      await this.firn.call('POST', `${route}/register${query({ dryRun: this.flags.dryRun })}`, {
        location,
      });
      return this.flags.dryRun ? 'would register' : 'registered';
    }
    // Firn's has gone on from Glue's, or is the same.
    if ([known.metadataLocation, ...known.metadataLog].includes(location)) return 'already here';
    throw new FirnError(
      'TABLE_EXISTS',
      `Firn has it at ${known.metadataLocation}, and Glue at ${location}. To take Glue's, drop Firn's first`,
    );
  }

  private async policiesOf({
    DatabaseName,
    Name: TableName,
    CatalogId = this.flags.catalogId,
  }: Table) {
    const policies = [];
    for (const [Type, optimizer] of Object.entries(OPTIMIZER_TYPES)) {
      const request = new GetTableOptimizerCommand({
        CatalogId,
        DatabaseName,
        TableName,
        Type: Type as keyof typeof OPTIMIZER_TYPES,
      });
      const reply = await this.glue.send(request).catch((error: unknown) => {
        if (!(error instanceof EntityNotFoundException)) throw error;
      });
      const given = reply?.TableOptimizer?.configuration;
      if (given)
        policies.push({
          optimizer,
          ...policyOf(optimizer, { ...given, vpcConfiguration: undefined }),
          enabled: Boolean(given.enabled && this.flags.enableOptimizers),
        });
    }
    return policies;
  }
}

/** A table that fails does not hold the others up. It can be run again. */
export async function importGlue(firn: Client, flags: ImportFlags): Promise<Imported[]> {
  const run = new Import(firn, flags);
  const outcomes: Imported[] = [];
  for (const table of await run.list()) outcomes.push(await run.take(table));
  return outcomes;
}
