/**
 * An upsert leaves the last row of each key, and PostgreSQL and DynamoDB refuse a request that has a
 * key twice. A key with a null equals no other: MySQL numbers such rows itself.
 */
export function lastOfEachKey<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => (string | null)[],
) {
  const keys = items.map(keyOf).map((key) => (key.includes(null) ? null : JSON.stringify(key)));
  const last = new Map(keys.map((key, index) => [key, index]));
  return items.filter((_, index) => !keys[index] || last.get(keys[index]) === index);
}
