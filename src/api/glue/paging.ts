import type { RunRow } from '../../../catalog/store/schema.js';
import { listShownRuns } from '../../auth/run-access.js';
import type { RunFilter } from '../../runs/run-records.js';
import { type Call, invalid } from './operation.js';

/** A token holds the key of the last item given, so items that come and go meanwhile shift no others. */

export interface Paging {
  readonly NextToken?: string;
  readonly MaxResults?: number;
}

const DEFAULT_ITEMS = 100;
const MOST_ITEMS = 1000;
const MARK = 'after ';

const tokenOf = (key?: string) =>
  key === undefined ? undefined : Buffer.from(MARK + key).toString('base64url');

function termsOf({ NextToken, MaxResults: limit = DEFAULT_ITEMS }: Paging) {
  if (!Number.isInteger(limit) || limit < 1 || limit > MOST_ITEMS)
    throw invalid(`MaxResults is ${limit}, not from 1 to ${MOST_ITEMS}`);
  if (!NextToken) return { limit };
  const text = Buffer.from(NextToken, 'base64url').toString();
  if (text.startsWith(MARK)) return { limit, after: text.slice(MARK.length) };
  throw invalid('The NextToken is not one that Firn gave');
}

/** In the order of their keys. */
export function pageOf<Item>(all: readonly Item[], paging: Paging, keyOf: (item: Item) => string) {
  const { limit, after } = termsOf(paging);
  const left = all
    .map((item) => ({ item, key: keyOf(item) }))
    .filter(({ key }) => after === undefined || key > after)
    .sort((a, b) => (a.key < b.key ? -1 : 1));
  return {
    items: left.slice(0, limit).map(({ item }) => item),
    NextToken: tokenOf(left.length > limit ? left[limit - 1]?.key : undefined),
  };
}

/** Newest first, of those that the caller may see. */
export async function pageOfRuns(
  { db, access }: Call,
  filter: Omit<RunFilter, 'limit'>,
  paging: Paging,
  isWanted?: (run: RunRow) => boolean,
) {
  const { limit, after } = termsOf(paging);
  // One more than is asked for tells whether another page follows.
  const found = await listShownRuns(db, access, { ...filter, after, limit: limit + 1 }, isWanted);
  return {
    items: found.slice(0, limit),
    NextToken: tokenOf(found.length > limit ? found[limit - 1]?.id : undefined),
  };
}
