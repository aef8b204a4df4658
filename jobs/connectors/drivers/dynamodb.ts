import {
  type AttributeValue,
  DynamoDB,
  paginateListTables,
  paginateScan,
  type ScanCommandInput,
  waitUntilTableExists,
} from '@aws-sdk/client-dynamodb';
import { mapParallel, packBy } from '../../../config/collections.js';
import { type Row, toJson } from '../../frame/rows.js';
import {
  defineConnector,
  type ReadRequest,
  type ReadResult,
  type WriteRequest,
} from '../connections/connector.js';
import { plainDecimal, Typed } from '../connections/value-types.js';
import { awsConfig, requireAnswer, sendAll, unlessMissing } from './aws.js';
import { documentEncoder, type Encoding } from './encode-values.js';
import { lastOfEachKey } from './repeated-keys.js';

type Item = Record<string, AttributeValue>;

/** A batch takes 25 items, and 16 MB as it is sent. */
const [WRITE_ITEMS, WRITE_BYTES] = [25, 15_000_000];

const numberOf = (text: string) => new Typed('number', text);

const fromItem = (item: Item): Row =>
  Object.fromEntries(Object.entries(item).map(([name, value]) => [name, fromAttribute(value)]));

function fromAttribute({ S, N, B, BOOL, SS, NS, BS, L, M }: AttributeValue): unknown {
  if (N !== undefined) return numberOf(N);
  return (
    S ?? B ?? BOOL ?? SS ?? BS ?? NS?.map(numberOf) ?? L?.map(fromAttribute) ?? (M && fromItem(M))
  );
}

const TO_ATTRIBUTE: Encoding<AttributeValue> = {
  none: { NULL: true },
  list: (L) => ({ L }),
  object: (M) => ({ M }),
  leaf(value, { kind }) {
    if (kind === 'boolean') return { BOOL: value as boolean };
    if (kind === 'binary' || kind === 'fixed') return { B: Buffer.from(String(value), 'hex') };
    return /^(int|long|float|double|decimal)$/.test(kind)
      ? { N: String(value) }
      : { S: String(value) };
  },
};

/** A number has at most 130 places. */
function scaled(text: string): bigint {
  const [whole = '', fraction = ''] = plainDecimal(text).split('.');
  return BigInt(whole + fraction.padEnd(200, '0'));
}

/** As DynamoDB orders them. Undefined for values that it does not compare. */
function compare(a?: AttributeValue, b?: AttributeValue): number | undefined {
  if (a?.N !== undefined && b?.N !== undefined) return Math.sign(Number(scaled(a.N) - scaled(b.N)));
  if (a?.S === undefined || b?.S === undefined) return undefined;
  return Buffer.compare(Buffer.from(a.S), Buffer.from(b.S));
}

/** A scan is no snapshot, so a first one fixes the upper bound for the second. */
async function rangeOf(
  client: DynamoDB,
  scan: ScanCommandInput,
  { keys = [], order, after }: NonNullable<ReadRequest['bookmark']>,
) {
  const [key, ...more] = keys;
  if (key === undefined || more.length > 0)
    throw new Error('A bookmark needs one attribute in bookmarkKeys');
  const names = { ExpressionAttributeNames: { '#key': key } };
  const lower = after === undefined ? undefined : (JSON.parse(after) as AttributeValue);
  let last = lower;
  for await (const { Items = [] } of paginateScan(
    { client },
    { ...scan, ...names, ProjectionExpression: '#key' },
  ))
    for (const { [key]: value } of Items) {
      const sign = compare(value, last ?? value);
      if (sign === undefined)
        throw new Error(
          `An item lacks ${key}, or has it in another type, so a bookmark would never read it`,
        );
      if (!last || sign === (order === 'asc' ? 1 : -1)) last = value;
    }
  if (!last || last === lower) return undefined;
  const [beyond, upTo] = order === 'asc' ? ['>', '<='] : ['<', '>='];
  const filter = {
    ...names,
    FilterExpression: `#key ${upTo} :last${lower ? ` AND #key ${beyond} :lower` : ''}`,
    ExpressionAttributeValues: { ':last': last, ...(lower && { ':lower': lower }) },
  };
  return { filter, position: JSON.stringify(last) };
}

async function read(client: DynamoDB, request: ReadRequest): Promise<ReadResult> {
  const { table, query, where, partitions, bookmark, sample = Infinity } = request;
  if (query ?? where) throw new Error('DynamoDB is read by table; filter the frame instead');
  const scan = { TableName: table, ConsistentRead: true };
  const range = bookmark && (await rangeOf(client, scan, bookmark));
  if (bookmark && !range) return { parts: [] };
  async function* segment(Segment: number) {
    const share = partitions > 1 && { Segment, TotalSegments: partitions };
    let count = 0;
    for await (const { Items = [] } of paginateScan(
      { client },
      { ...scan, ...range?.filter, ...share },
    )) {
      yield Items.map(fromItem);
      if ((count += Items.length) >= sample) return;
    }
  }
  return {
    parts: Array.from({ length: partitions }, (_, index) => segment(index)),
    position: range?.position,
  };
}

async function createTable(client: DynamoDB, { table, columns, key, create }: WriteRequest) {
  if (!create || !key)
    throw new Error(`There is no table ${table}${create ? '; give a key to create it' : ''}`);
  const kindOf = (name: string) => {
    const type = columns.find((column) => column.name === name)?.type ?? '';
    return /^(int|long|float|double|decimal)/.test(type)
      ? 'N'
      : /^(binary|fixed)/.test(type)
        ? 'B'
        : 'S';
  };
  await client.createTable({
    TableName: table,
    BillingMode: 'PAY_PER_REQUEST',
    KeySchema: key.map((name, index) => ({
      AttributeName: name,
      KeyType: index === 0 ? 'HASH' : 'RANGE',
    })),
    AttributeDefinitions: key.map((name) => ({ AttributeName: name, AttributeType: kindOf(name) })),
  });
  await waitUntilTableExists({ client, minDelay: 1, maxWaitTime: 300 }, { TableName: table });
  return key;
}

/** DynamoDB goes by the table's own key, whatever the job names. */
async function keyOf(client: DynamoDB, request: WriteRequest): Promise<readonly string[]> {
  const { table, key } = request;
  const found = await client.describeTable({ TableName: table }).catch(unlessMissing);
  if (!found) return createTable(client, request);
  const own = (found.Table?.KeySchema ?? []).map(({ AttributeName = '' }) => AttributeName);
  if (!key || key.toSorted().join() === own.toSorted().join()) return own;
  throw new Error(`Cannot upsert into ${table} by ${key.join(', ')}: its key is ${own.join(', ')}`);
}

async function write(client: DynamoDB, request: WriteRequest): Promise<void> {
  const { table, columns, mode = 'upsert' } = request;
  if (mode !== 'upsert')
    throw new Error(`An item replaces the one with its key, so the mode cannot be ${mode}`);
  const key = await keyOf(client, request);
  const encode = documentEncoder(columns, TO_ATTRIBUTE);
  const put = async (items: Item[]) => {
    const RequestItems = { [table]: items.map((Item) => ({ PutRequest: { Item } })) };
    const { UnprocessedItems } = await client.batchWriteItem({ RequestItems });
    return (UnprocessedItems?.[table] ?? []).map(({ PutRequest }) => PutRequest?.Item ?? {});
  };
  for await (const batch of request.batches) {
    const items = lastOfEachKey(batch, (row) => key.map((name) => toJson(row[name]))).map(encode);
    const packs = packBy(items, WRITE_BYTES, (item) =>
      Math.max(Buffer.byteLength(toJson(item)), WRITE_BYTES / WRITE_ITEMS),
    );
    await mapParallel(packs, 8, (pack) => sendAll(pack, put));
  }
}

export default defineConnector({
  async open(settings) {
    const client = new DynamoDB(awsConfig(settings));
    await requireAnswer(client.listTables({ Limit: 1 }));
    return {
      async tables() {
        const names: string[] = [];
        for await (const page of paginateListTables({ client }, {}))
          names.push(...(page.TableNames ?? []));
        return names;
      },
      read: (request) => read(client, request),
      write: (request) => write(client, request),
      close: () => client.destroy(),
    };
  },
});
