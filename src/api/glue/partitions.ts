import { crc32 } from 'node:zlib';
import type { Partition, PartitionInput } from '@aws-sdk/client-glue';
import { HIVE_NULL } from '../../../catalog/format/hive-folders.js';
import { tableNameText } from '../../../catalog/format/table-name.js';
import {
  requireExternalTable,
  saveExternalTable,
} from '../../../catalog/service/external-tables.js';
import { transact } from '../../../catalog/service/service.js';
import { isInside, joinLocation } from '../../../catalog/storage/location.js';
import {
  annotate,
  findAnnotation,
  forgetAnnotations,
  onEntry,
} from '../../../catalog/store/annotations.js';
import type { Db } from '../../../catalog/store/store.js';
import {
  type ExternalPartition,
  partitionLocation,
} from '../../../catalog/table/external-table.js';
import { mapParallel } from '../../../config/collections.js';
import { alreadyThere, GlueError, inBatch, notFound } from './errors.js';
import { chosenFolder, externalToGlue } from './external-tables.js';
import { type FoundTable, type OnTable, requireTable } from './names.js';
import { type Call, invalid, type Operations, seconds, type Wire } from './operation.js';
import { pageOf } from './paging.js';
import { partitionFilter } from './partition-filter.js';

type Values = readonly string[];
type Given = Wire<PartitionInput>;

const valuesOf = ({ values }: ExternalPartition) => values.map((value) => value ?? HIVE_NULL);

/** What is kept of one partition has keys that begin so. */
export const partitionPrefix = (values: Values) => `partition ${JSON.stringify(values)}`;

/** One external table's partitions, as one transaction sees and changes them. */
class Partitions {
  private constructor(
    private readonly call: Call,
    private readonly db: Db,
    private readonly found: FoundTable,
    private readonly table: Awaited<ReturnType<typeof requireExternalTable>>,
    private readonly byKey: Map<string, ExternalPartition>,
  ) {}

  static async open(call: Call, found: FoundTable, db = call.db): Promise<Partitions> {
    const name = tableNameText(found.name);
    if (found.entry.kind === 'table')
      throw invalid(
        `${name} is an Iceberg table, which keeps its partitions itself; query ${name}.partitions`,
      );
    const table = await requireExternalTable(db, found.name);
    const all =
      table.source.kind === 'files' && table.source.partitionKeys.length > 0
        ? table.source.partitions
        : [];
    return new Partitions(
      call,
      db,
      found,
      table,
      new Map(all.map((each) => [partitionPrefix(valuesOf(each)), each])),
    );
  }

  private get source() {
    const { source } = this.table;
    if (source.kind === 'files' && source.partitionKeys.length > 0) return source;
    throw invalid(`${tableNameText(this.found.name)} has no partition keys`);
  }

  matching(expression = ''): Values[] {
    const { source, fields } = this.table;
    const keys = (source.kind === 'files' ? source.partitionKeys : []).flatMap(
      (key) => fields.find(({ name }) => name === key) ?? [],
    );
    const matches = partitionFilter(expression, keys);
    return [...this.byKey.values()].filter(({ values }) => matches(values)).map(valuesOf);
  }

  has(values: Values): boolean {
    return this.byKey.has(partitionPrefix(values));
  }

  require(values: Values): ExternalPartition {
    const partition = this.byKey.get(partitionPrefix(values));
    if (partition) return partition;
    throw notFound(`partition ${JSON.stringify(values)} of ${tableNameText(this.found.name)}`);
  }

  async show(values: Values, { withColumns = true } = {}): Promise<Wire<Partition>> {
    const Location = partitionLocation(this.source, this.require(values));
    const {
      Name: TableName,
      DatabaseName,
      CatalogId,
      StorageDescriptor: inherited,
    } = externalToGlue(this.found.name, this.table, 0);
    const kept = await this.keptOf(values);
    const descriptor = { ...inherited, Location, ...kept?.StorageDescriptor };
    const StorageDescriptor = withColumns ? descriptor : { ...descriptor, Columns: undefined };
    return { ...kept, Values: [...values], DatabaseName, TableName, CatalogId, StorageDescriptor };
  }

  async add(given: Given, replaced?: Values): Promise<void> {
    const { source } = this;
    const { Values = [...(replaced ?? [])], StorageDescriptor: { Location } = {} } = given;
    if (Values.length !== source.partitionKeys.length)
      throw invalid(`A partition has a value for each of ${source.partitionKeys.join(', ')}`);
    const old = replaced && this.require(replaced);
    const isRenamed = partitionPrefix(Values) !== (replaced && partitionPrefix(replaced));
    if (isRenamed && this.has(Values)) throw alreadyThere(`partition ${JSON.stringify(Values)}`);
    const byValues = source.partitionKeys.map(
      (key, index) => `${key}=${encodeURIComponent(Values[index] ?? '')}`,
    );
    const location =
      Location ??
      (old ? partitionLocation(source, old) : joinLocation(source.location, ...byValues));
    const folder = await this.call.catalog.storage.identify(location);
    const place = isInside(folder, source.location)
      ? { path: folder.slice(source.location.length + 1) }
      : { path: '', location: await chosenFolder(this.call, location) };
    const CreationTime =
      (replaced && (await this.keptOf(replaced))?.CreationTime) ?? seconds(Date.now());
    if (replaced && isRenamed) await this.remove(replaced);
    const values = Values.map((value) => (value === HIVE_NULL ? null : value));
    this.byKey.set(partitionPrefix(Values), {
      ...place,
      values,
      files: old?.files ?? 0,
      bytes: old?.bytes ?? 0,
    });
    await annotate(this.db, onEntry(this.found.entry.id), `${partitionPrefix(Values)}/glue`, {
      ...given,
      CreationTime,
    });
  }

  async remove(values: Values): Promise<void> {
    this.require(values);
    this.byKey.delete(partitionPrefix(values));
    await forgetAnnotations(this.db, onEntry(this.found.entry.id), partitionPrefix(values));
  }

  async save(): Promise<void> {
    await saveExternalTable(this.db, {
      ...this.table,
      source: { ...this.source, partitions: [...this.byKey.values()] },
    });
  }

  private keptOf(values: Values) {
    return findAnnotation<Wire<Partition>>(
      this.db,
      onEntry(this.found.entry.id),
      `${partitionPrefix(values)}/glue`,
    );
  }
}

export const readPartitions = async (call: Call, table: OnTable) =>
  Partitions.open(call, await requireTable(call, table, 'read'));

/** Returns the items that could not be done. No file is touched. */
async function change<Item>(
  call: Call,
  table: OnTable,
  items: readonly Item[],
  work: (partitions: Partitions, item: Item) => Promise<void>,
) {
  const found = await requireTable(call, table, 'write');
  return transact(call.catalog, async (trx) => {
    const partitions = await Partitions.open(call, found, trx);
    const { results, failures } = await inBatch(items, (item) => work(partitions, item));
    if (results.length > 0) await partitions.save();
    return failures;
  });
}

async function changeOne(
  call: Call,
  table: OnTable,
  work: (partitions: Partitions) => Promise<void>,
): Promise<void> {
  const [failure] = await change(call, table, [table], work);
  if (failure) throw new GlueError(failure.ErrorDetail.ErrorCode, failure.ErrorDetail.ErrorMessage);
}

export const PARTITION_OPERATIONS: Operations = {
  CreatePartition: (input, call) => changeOne(call, input, (all) => all.add(input.PartitionInput)),

  UpdatePartition: (input, call) =>
    changeOne(call, input, (all) => all.add(input.PartitionInput, input.PartitionValueList)),

  DeletePartition: (input, call) =>
    changeOne(call, input, (all) => all.remove(input.PartitionValues)),

  GetPartition: async (input, call) => ({
    Partition: await (await readPartitions(call, input)).show(input.PartitionValues),
  }),

  async GetPartitions(input, call) {
    const { SegmentNumber, TotalSegments } = input.Segment ?? {
      SegmentNumber: 0,
      TotalSegments: 1,
    };
    if (!(SegmentNumber >= 0 && SegmentNumber < TotalSegments))
      throw invalid('SegmentNumber counts from 0 to below TotalSegments');
    const all = await readPartitions(call, input);
    const own = all
      .matching(input.Expression)
      .filter((values) => crc32(partitionPrefix(values)) % TotalSegments === SegmentNumber);
    const { items, NextToken } = pageOf(own, input, partitionPrefix);
    return {
      NextToken,
      Partitions: await mapParallel(items, 4, (values) =>
        all.show(values, { withColumns: !input.ExcludeColumnSchema }),
      ),
    };
  },

  async BatchGetPartition(input, call) {
    const all = await readPartitions(call, input);
    const known = input.PartitionsToGet.filter(({ Values }) => all.has(Values));
    return {
      Partitions: await mapParallel(known, 4, ({ Values }) => all.show(Values)),
      UnprocessedKeys: [],
    };
  },

  async BatchCreatePartition(input, call) {
    const failures = await change(call, input, input.PartitionInputList, (all, given) =>
      all.add(given),
    );
    return {
      Errors: failures.map(({ item, ErrorDetail }) => ({
        PartitionValues: item.Values,
        ErrorDetail,
      })),
    };
  },

  async BatchUpdatePartition(input, call) {
    const failures = await change(call, input, input.Entries, (all, entry) =>
      all.add(entry.PartitionInput, entry.PartitionValueList),
    );
    return { Errors: failures.map(({ item, ErrorDetail }) => ({ ...item, ErrorDetail })) };
  },

  async BatchDeletePartition(input, call) {
    const failures = await change(call, input, input.PartitionsToDelete, (all, { Values }) =>
      all.remove(Values),
    );
    return {
      Errors: failures.map(({ item, ErrorDetail }) => ({
        PartitionValues: item.Values,
        ErrorDetail,
      })),
    };
  },
};
