import { BSON, type Collection, type Db, type Document, MongoClient } from 'mongodb';
import { defined } from '../../../config/collections.js';
import type { Row } from '../../frame/rows.js';
import {
  type ConnectionSettings,
  defineConnector,
  type ReadRequest,
  type ReadResult,
  type WriteRequest,
} from '../connections/connector.js';
import { Typed } from '../connections/value-types.js';
import { documentEncoder, type Encoding } from './encode-values.js';
import { NativeValues } from './mongodb-native.js';
import { CONNECT_MS, requiredTlsOf, TLS_OPTIONS } from './tls.js';

const FETCH_ROWS = 2000;

/** Without it, longs and doubles both come as JavaScript numbers. */
const EXACT = { promoteValues: false, bsonRegExp: true };

function fromBson(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (Array.isArray(value)) return value.map(fromBson);
  if (!(value instanceof BSON.BSONValue))
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, fromBson(each)]));
  if (value instanceof BSON.Int32) return BigInt(value.value);
  if (value instanceof BSON.Long) return value.toBigInt();
  if (value instanceof BSON.Double) return new Typed('double', value.value);
  if (value instanceof BSON.Decimal128) return new Typed('decimal', value.toString());
  if (value instanceof BSON.ObjectId) return value.toHexString();
  if (!(value instanceof BSON.Binary)) return BSON.EJSON.stringify(value);
  const isUuid = value.sub_type === BSON.Binary.SUBTYPE_UUID;
  return isUuid ? new Typed('uuid', value.toUUID().toHexString()) : value.value();
}

const TO_BSON: Encoding<unknown> = {
  none: null,
  list: (items) => items,
  object: (members) => members,
  leaf(value, { kind }) {
    const text = String(value);
    if (kind === 'int') return new BSON.Int32(value as number);
    if (kind === 'long') return BSON.Long.fromBigInt(BigInt(text));
    if (kind === 'float' || kind === 'double') return new BSON.Double(value as number);
    if (kind === 'decimal')
      return BSON.Decimal128.fromString(text.replace(/(\.\d\d\d*?)0+$/, '$1'));
    if (kind === 'uuid') return new BSON.UUID(text);
    if (kind === 'binary' || kind === 'fixed') return Buffer.from(text, 'hex');
    if (kind !== 'date' && !kind.startsWith('timestamp')) return value;
    const date = new Date(kind === 'date' || kind === 'timestamptz' ? text : `${text}Z`);
    if (!/\.\d{3}\d*[1-9]/.test(text) && !Number.isNaN(date.getTime())) return date;
    throw new Error(
      `MongoDB keeps times to the millisecond, so ${text} must be rounded or made text`,
    );
  },
};

const parsed = (text: string): unknown => BSON.EJSON.parse(text, { relaxed: false });
const printed = (value: unknown) => BSON.EJSON.stringify(value, { relaxed: false });

/** A pipeline over what the user asked for, with more stages after it. */
type Source = (...stages: Document[]) => ReturnType<Collection['aggregate']>;

const valuesAt = async (source: Source, paths: readonly string[], ...stages: Document[]) => {
  const picked = Object.fromEntries(paths.map((path, index) => [`key${index}`, `$${path}`]));
  const [found] = await source(...stages, { $limit: 1 }, { $project: picked }).toArray();
  return found && paths.map((_, index): unknown => found[`key${index}`] ?? null);
};

function pastFilter(keys: readonly string[], values: readonly unknown[], beyond: string): Document {
  const cases = keys.map((key, last) => ({
    ...Object.fromEntries(keys.slice(0, last).map((each, index) => [each, { $eq: values[index] }])),
    [key]: { [beyond]: values[last] },
  }));
  return { $or: cases };
}

async function rangeOf(
  source: Source,
  { keys = ['_id'], order, after }: NonNullable<ReadRequest['bookmark']>,
) {
  const [beyond, upTo, way] = order === 'asc' ? ['$gt', '$lt', -1] : ['$lt', '$gt', 1];
  const sorted = (sign: number) => ({ $sort: Object.fromEntries(keys.map((key) => [key, sign])) });
  const last = await valuesAt(source, keys, sorted(way));
  if (!last) return { filter: { $expr: false } };
  // A comparison matches only values of its own type, and no missing one.
  const comparable = {
    $and: keys.map((key, index) => ({
      $or: ['$lte', '$gt'].map((op) => ({ [key]: { [op]: last[index] } })),
    })),
  };
  if (last.includes(null) || (await valuesAt(source, keys, { $match: { $nor: [comparable] } })))
    throw new Error(
      `A document lacks ${keys.join(' or ')}, or has it in another type, so a bookmark would never read it`,
    );
  const lower = after ? pastFilter(keys, parsed(after) as unknown[], beyond) : {};
  if (!(await valuesAt(source, keys, { $match: lower }))) return { filter: { $expr: false } };
  const same = Object.fromEntries(keys.map((key, index) => [key, { $eq: last[index] }]));
  return {
    filter: { $and: [lower, { $or: [pastFilter(keys, last, upTo), same] }] },
    position: printed(last),
  };
}

/** Each part takes what no earlier one has, and the last takes the rest, of whatever type. */
async function sharesOf(
  source: Source,
  match: Document,
  field: string,
  parts: number,
): Promise<Document[]> {
  const [counted] = parts > 1 ? await source(match, { $count: 'count' }).toArray() : [];
  const earlier: Document[] = [];
  for (let part = 1; counted && part < parts; part++) {
    const skip = Math.floor((Number(counted.count) * part) / parts);
    const [bound = null] =
      (await valuesAt(source, [field], match, { $sort: { [field]: 1 } }, { $skip: skip })) ?? [];
    if (bound !== null) earlier.push({ [field]: { $lt: bound } });
  }
  return [...earlier, {}].map((own, index) =>
    index > 0 ? { $and: [own, { $nor: earlier.slice(0, index) }] } : own,
  );
}

async function* rowsOf(cursor: AsyncIterable<Document>) {
  let batch: Row[] = [];
  for await (const document of cursor) {
    if (batch.push(fromBson(document) as Row) < FETCH_ROWS) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}

/** These options let a user list the collections that it has rights to, without the right to list all. */
const collectionsOf = async (db: Db) =>
  (await db.listCollections({}, { nameOnly: true, authorizedCollections: true }).toArray()).map(
    ({ name }) => name,
  );

const exists = async (db: Db, name: string) => (await collectionsOf(db)).includes(name);

async function read(db: Db, request: ReadRequest): Promise<ReadResult> {
  const { table, query, where, bookmark, hashField = '_id', partitions, sample } = request;
  if (table === undefined || !(await exists(db, table)))
    throw new Error(table ? `There is no collection ${table}` : 'Name a collection as the table');
  const own = [
    ...(where ? [{ $match: parsed(where) }] : []),
    ...(query ? [parsed(query)].flat() : []),
  ] as Document[];
  const source: Source = (...stages) =>
    db
      .collection(table)
      .aggregate([...own, ...stages], { ...EXACT, allowDiskUse: true, batchSize: FETCH_ROWS });
  const range = bookmark && (await rangeOf(source, bookmark));
  const match = { $match: range?.filter ?? {} };
  const shares = await sharesOf(source, match, hashField, partitions);
  const limit = sample ? [{ $limit: sample }] : [];
  return {
    parts: shares.map((share) => rowsOf(source(match, { $match: share }, ...limit))),
    position: range?.position,
  };
}

/**
 * `plain` are the same documents before their native values were restored. A collection may have
 * both forms of a key, so one that it holds as plain text is matched as that.
 */
async function upsert(
  collection: Collection,
  key: readonly string[],
  documents: readonly Document[],
  plain: readonly Document[],
) {
  const keyOf = (document: Document = {}) =>
    Object.fromEntries(key.map((name): [string, unknown] => [name, document[name]]));
  const filterOf = (document: Document) =>
    Object.fromEntries(key.map((name) => [name, { $eq: document[name] as unknown }]));
  const textOf = (document?: Document) => BSON.EJSON.stringify(keyOf(document));
  const missing = key.find((name) => documents.some((document) => document[name] === null));
  if (missing) throw new Error(`Cannot upsert a row: it has no value in its key ${missing}`);

  const changed = plain.filter((each, index) => textOf(each) !== textOf(documents[index]));
  const among = key.map((name) => [name, { $in: changed.map((each): unknown => each[name]) }]);
  const projection = Object.fromEntries(key.map((name) => [name, 1]));
  const found =
    changed.length > 0
      ? await collection.find(Object.fromEntries(among) as Document, { projection }).toArray()
      : [];
  const storedPlain = new Set(found.map(textOf));
  await collection.bulkWrite(
    documents.map((document, index) => {
      const isPlain = storedPlain.has(textOf(plain[index]));
      const replacement = isPlain ? { ...document, ...keyOf(plain[index]) } : document;
      return { replaceOne: { filter: filterOf(replacement), replacement, upsert: true } };
    }),
  );
}

async function write(db: Db, request: WriteRequest) {
  const { table, columns, mode, key = ['_id'], create, objectIds = [], batches } = request;
  if (!create && !(await exists(db, table))) throw new Error(`There is no collection ${table}`);
  if (mode === 'upsert' && !key.every((name) => columns.some((column) => column.name === name)))
    throw new Error('An upsert needs a key, or a column _id');
  const [collection, encode] = [db.collection(table), documentEncoder(columns, TO_BSON)];
  const native = await NativeValues.of(collection, objectIds);
  let mustEmpty = mode === 'overwrite';
  const empty = async () => void (mustEmpty &&= !(await collection.deleteMany({})));
  for await (const batch of batches) {
    const plain = batch.map((row) => encode(row));
    const documents = await native.restore(plain);
    await empty();
    await (mode === 'upsert'
      ? upsert(collection, key, documents, plain)
      : collection.insertMany(documents));
  }
  await empty();
}

/** The driver's own options pass through. It knows `tls` and `ssl`, and none of the other spellings. */
function clientOf(settings: ConnectionSettings): MongoClient {
  const { url, user, password, options } = settings;
  const isOwn = ([name]: [string, unknown]) =>
    /^(tls|ssl)$/i.test(name) || !TLS_OPTIONS.includes(name.toLowerCase());
  const own = Object.entries(options as Record<string, string>).filter(isOwn);
  const parameters = new URLSearchParams({
    serverSelectionTimeoutMS: String(CONNECT_MS),
    ...Object.fromEntries(own),
  });
  const tls = own.length < Object.keys(options).length ? requiredTlsOf(settings) : undefined;
  return new MongoClient(`${url}?${parameters.toString()}`, {
    auth: user === undefined ? undefined : { username: user, password },
    ...(tls && { tls: true, ...defined(tls.options) }),
  });
}

export default defineConnector({
  async open(settings) {
    if (settings.hosts.length === 0 || !settings.path)
      throw new Error('Its url needs a host and a database');
    const client = clientOf(settings);
    const db = client.db();
    // Unlike a ping, it fails without a password that the server wants.
    await collectionsOf(db).catch(async (error: unknown) => {
      await client.close();
      throw error;
    });
    return {
      tables: async () => (await collectionsOf(db)).filter((name) => !name.startsWith('system.')),
      read: (request) => read(db, request),
      write: (request) => write(db, request),
      close: () => client.close(),
    };
  },
});
