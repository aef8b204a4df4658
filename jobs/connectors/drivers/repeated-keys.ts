/** An upsert leaves the last row of each key. PostgreSQL and DynamoDB refuse a request that has a key twice. */
export function lastOfEachKey<Item>(items: readonly Item[], keyOf: (item: Item) => unknown[]) {
  return [...new Map(items.map((item) => [JSON.stringify(keyOf(item)), item])).values()];
}
