import { BSON, type Collection, type Document, MongoServerError } from 'mongodb';

/**
 * An object id is read as text, and a legacy UUID as bytes. To MongoDB those are other values, so a
 * value is written in the form that the collection already has at its path.
 */

const SAMPLE_DOCUMENTS = 1000;
const HEX_ID = /^[\da-f]{24}$/;

/** An object id, or the subtype of bytes. */
type Form = 'objectId' | number;

const isDocument = (value: unknown): value is Document =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** The items of a list have the list's path, as they do in MongoDB's filters. */
function mapLeaves(
  value: unknown,
  change: (leaf: unknown, path: string) => unknown,
  path = '',
): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, change, path));
  if (!isDocument(value)) return change(value, path);
  return Object.fromEntries(
    Object.entries(value).map(([name, each]) => [
      name,
      mapLeaves(each, change, path ? `${path}.${name}` : name),
    ]),
  );
}

const isHexId = (value: unknown): value is string =>
  typeof value === 'string' && HEX_ID.test(value);

export class NativeValues {
  /** Undefined for a path whose values stay as they are. */
  private readonly forms = new Map<string, Form | undefined>();

  private constructor(private readonly collection: Collection) {}

  /** `objectIds` are paths that hold object ids whatever the collection has. */
  static async of(collection: Collection, objectIds: readonly string[]): Promise<NativeValues> {
    const values = new NativeValues(collection);
    // Taken now, since an overwrite is about to remove what later searches would find.
    for (const document of await values.find({}, SAMPLE_DOCUMENTS)) values.learn(document);
    for (const path of objectIds) values.forms.set(path, 'objectId');
    return values;
  }

  async restore(documents: readonly Document[]): Promise<Document[]> {
    const unknown = new Map<string, string>();
    mapLeaves(documents, (leaf, path) => {
      const type = isHexId(leaf) ? 'objectId' : Buffer.isBuffer(leaf) && 'binData';
      if (type && !this.forms.has(path)) unknown.set(path, type);
    });
    for (const [path, type] of unknown) {
      this.forms.set(path, undefined);
      if (path.startsWith('$')) continue;
      for (const document of await this.find({ [path]: { $type: type } }, 1)) this.learn(document);
    }
    return mapLeaves(documents, (leaf, path) => {
      const form = this.forms.get(path);
      if (form === 'objectId') return isHexId(leaf) ? new BSON.ObjectId(leaf) : leaf;
      return form && Buffer.isBuffer(leaf) ? new BSON.Binary(leaf, form) : leaf;
    }) as Document[];
  }

  /** A user who may only insert finds nothing. */
  private find(filter: Document, limit: number): Promise<Document[]> {
    return this.collection
      .find(filter, { limit })
      .toArray()
      .catch((error: unknown) => {
        if (error instanceof MongoServerError && error.codeName === 'Unauthorized') return [];
        throw error;
      });
  }

  private learn(document: Document): void {
    mapLeaves(document, (leaf, path) => {
      if (this.forms.get(path) !== undefined) return;
      if (leaf instanceof BSON.ObjectId) this.forms.set(path, 'objectId');
      // A standard UUID is read as one, and never as bytes.
      if (leaf instanceof BSON.Binary && leaf.sub_type !== BSON.Binary.SUBTYPE_UUID)
        this.forms.set(path, leaf.sub_type);
    });
  }
}
