import { sumOf } from '../../../config/collections.js';

/** As multiples of the target size: under one a file is small, and over the other worth cutting. */
export const SMALL = 0.75;
export const OVERSIZE = 1.25;

/** Into how many files of about the target size these bytes should go. */
export function filesFor(bytes: number, targetBytes: number): number {
  return bytes / targetBytes <= OVERSIZE ? 1 : Math.ceil(bytes / targetBytes - 0.1);
}

/** Keeps neighbours together, and with them whatever order the rows arrived in. */
export function fillBins<Item>(
  items: readonly Item[],
  targetBytes: number,
  sizeOf: (item: Item) => number,
): Item[][] {
  const bins: Item[][] = [];
  let [filled, left] = [Infinity, sumOf(items, sizeOf)];
  for (const item of items) {
    const sizeBytes = sizeOf(item);
    const lastBin = filled + left <= targetBytes * OVERSIZE;
    const room = targetBytes * (filled < targetBytes * SMALL ? OVERSIZE : 1);
    if (!lastBin && filled + sizeBytes > room) {
      bins.push([]);
      filled = 0;
    }
    bins.at(-1)?.push(item);
    filled += sizeBytes;
    left -= sizeBytes;
  }
  return bins;
}
