import type { Database, DatabaseInput } from '@aws-sdk/client-glue';
import { type Namespace, namespaceText } from '../../../catalog/format/table-name.js';
import { listEntries, nameOf } from '../../../catalog/service/entries.js';
import {
  allNamespaces,
  createNamespace,
  dropNamespace,
  listNamespaces,
  loadNamespace,
  namespaceKey,
  updateNamespace,
} from '../../../catalog/service/namespaces.js';
import { withRider } from '../../../catalog/service/service.js';
import { defined, mapParallel } from '../../../config/collections.js';
import { requireMayCreateNamespace } from '../../auth/catalog-for.js';
import { keep, keptOn, tag, type Tags } from './kept.js';
import { CATALOG_ID, namespaceOf } from './names.js';
import {
  type Call,
  invalid,
  type Operations,
  seconds,
  unsupported,
  type Wire,
} from './operation.js';
import { pageOf } from './paging.js';
import { dropAnyTable } from './tables.js';

type Kept = Pick<Wire<Database>, 'CreateTime' | 'CreateTableDefaultPermissions'>;

export const onNamespace = (namespace: Namespace) => ({
  kind: 'namespace',
  subject: namespaceKey(namespace),
});

/** Under the names that Iceberg's own Glue catalog gives them. */
function propertiesOf({
  Parameters,
  Description,
  LocationUri,
  TargetDatabase,
  FederatedDatabase,
}: Wire<DatabaseInput>) {
  if (TargetDatabase ?? FederatedDatabase) throw unsupported('links to other catalogs');
  return { ...Parameters, ...defined({ comment: Description, location: LocationUri }) } as Record<
    string,
    string
  >;
}

const keeping = ({ catalog }: Call, namespace: Namespace, kept: Kept, tags?: Tags) =>
  withRider(catalog, async (trx) => {
    await keep(trx, onNamespace(namespace), kept);
    await tag(trx, onNamespace(namespace), tags);
  });

async function databaseOf({ db }: Call, namespace: Namespace): Promise<Wire<Database>> {
  const {
    comment: Description,
    location: LocationUri,
    ...Parameters
  } = await loadNamespace(db, namespace);
  const kept = await keptOn<Kept>(db, onNamespace(namespace));
  return {
    ...kept,
    Name: namespaceText(namespace),
    Description,
    LocationUri,
    Parameters,
    CatalogId: CATALOG_ID,
  };
}

export const DATABASE_OPERATIONS: Operations = {
  async CreateDatabase({ DatabaseInput: given, Tags }, call) {
    const namespace = await namespaceOf(call, given.Name);
    const properties = propertiesOf(given);
    requireMayCreateNamespace(call.access, namespace, properties);
    const kept = {
      CreateTime: seconds(Date.now()),
      CreateTableDefaultPermissions: given.CreateTableDefaultPermissions,
    };
    await createNamespace(keeping(call, namespace, kept, Tags), namespace, properties);
  },

  async GetDatabase({ Name }, call) {
    const namespace = await namespaceOf(call, Name);
    call.access.requireWithin('read', namespace);
    return { Database: await databaseOf(call, namespace) };
  },

  async GetDatabases(input, call) {
    const shown = (await allNamespaces(call.db)).filter((namespace) =>
      call.access.mayWithin('read', namespace),
    );
    const { items, NextToken } = pageOf(shown, input, namespaceText);
    return {
      NextToken,
      DatabaseList: await mapParallel(items, 4, (namespace) => databaseOf(call, namespace)),
    };
  },

  async UpdateDatabase({ Name, DatabaseInput: given }, call) {
    const namespace = await namespaceOf(call, Name);
    const updates = propertiesOf(given);
    call.access.require('write', namespace);
    if (given.Name.toLowerCase() !== Name.toLowerCase())
      throw invalid('A database cannot be renamed');
    const before = await loadNamespace(call.db, namespace);
    if (updates.location !== before.location) call.access.require('administer');
    const removals = Object.keys(before).filter((key) => !Object.hasOwn(updates, key));
    const kept = {
      ...(await keptOn<Kept>(call.db, onNamespace(namespace))),
      CreateTableDefaultPermissions: given.CreateTableDefaultPermissions,
    };
    await updateNamespace(keeping(call, namespace, kept), namespace, { updates, removals });
  },

  /** As in Glue its tables go with it. No file is deleted, and Iceberg tables can be restored. */
  async DeleteDatabase({ Name }, call) {
    const { db, access, catalog } = call;
    const namespace = await namespaceOf(call, Name);
    access.require('write', namespace);
    if (
      (await listEntries(db, 'view', namespace)).length +
        (await listNamespaces(db, namespace)).length >
      0
    )
      throw invalid(
        `The database ${Name} holds views or other namespaces, which Glue does not show; drop those first`,
      );
    for (const kind of ['table', 'external'] as const)
      for (const entry of await listEntries(db, kind, namespace))
        await dropAnyTable(call, { name: nameOf(entry), entry });
    await dropNamespace(catalog, namespace);
  },
};
