/** Without the members that are undefined, so that it can be laid over something else. */
export const defined = <Members extends object>(members: Members) =>
  Object.fromEntries(
    Object.entries(members).filter(([, value]) => value !== undefined),
  ) as Partial<Members>;

/** Groups keep the order of their first item, and items keep theirs. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key) {
  const groups = new Map<Key, [Item, ...Item[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function sumOf<Item>(items: Iterable<Item>, amountOf: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

/** Cuts `items` into consecutive runs that weigh at most `limit`, or hold a single item. */
export function packBy<Item>(items: readonly Item[], limit: number, weigh: (item: Item) => number) {
  const packs: Item[][] = [];
  let room = 0;
  for (const item of items) {
    const weight = weigh(item);
    if (weight > room || packs.length === 0) {
      packs.push([]);
      room = limit;
    }
    packs.at(-1)?.push(item);
    room -= weight;
  }
  return packs;
}

/**
 * Maps with at most `width` calls under way. After a failure it starts no more, and it throws
 * only when the others have ended, so that the caller can clean up after all of them.
 */
export async function mapParallel<Item, Result>(
  items: readonly Item[],
  width: number,
  work: (item: Item, index: number) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  const drain = async () => {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      try {
        results[index] = await work(item, index);
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, drain));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** The first item that equals an earlier one. */
export function firstRepeat<Item>(items: readonly Item[]): Item | undefined {
  const seen = new Set<Item>();
  return items.find((item) => seen.size === seen.add(item).size);
}
