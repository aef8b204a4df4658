import { hasCode } from '../../../config/errors.js';
import { parseMetadataFile } from '../../format/table-metadata-json.js';
import { isJsonObject } from '../../format/wire.js';
import type { FileInfo, Storage } from '../../storage/storage.js';

const HEAD_BYTES = 512;

/**
 * Whose metadata file this is: a table's or a view's UUID, or '' for a table from before UUIDs.
 * Undefined if it is gone or is no metadata. Most writers put the UUID first, which spares reading all,
 * unless the file must be `whole`.
 */
export async function tableUuidIn(
  storage: Storage,
  { location, sizeBytes }: Pick<FileInfo, 'location' | 'sizeBytes'>,
  { whole = false } = {},
): Promise<string | undefined> {
  try {
    const head = await storage.readRange(location, 0, Math.min(sizeBytes, HEAD_BYTES));
    const early = /^\{[^{]*"table-uuid"\s*:\s*"([\w-]+)"/.exec(head.toString('latin1'))?.[1];
    if (early && !whole) return early;
    const json = parseMetadataFile(await storage.read(location), location);
    if (!isJsonObject(json) || json['format-version'] === undefined) return undefined;
    const uuid = json['table-uuid'] ?? json['view-uuid'];
    return typeof uuid === 'string' ? uuid : '';
  } catch (error) {
    if (hasCode(error, 'FILE_NOT_FOUND', 'INVALID_METADATA')) return undefined;
    throw error;
  }
}
