import type { FileShape, Unclassified } from './classify.js';

/** What a crawler has seen, so that it reads a file only when that is new or has changed. */

/** Raised when files would be described differently, so that the next crawl reads them all again. */
export const LEDGER_VERSION = 2;

export interface SeenFile {
  readonly bytes: number;
  readonly modifiedMs: number;
  /** Unset for a file that needs no classifying, such as a table's metadata. */
  readonly shape?: FileShape | Unclassified;
}

/** By the files' identities. */
export type Ledger = Map<string, SeenFile>;

interface Stored {
  readonly rules: string;
  readonly shapes: readonly (FileShape | Unclassified)[];
  readonly files: readonly (readonly [string, number, number, number])[];
}

/** `rules` stands for all that decides what is in the ledger. Under other rules, there is none. */
export function parseLedger(text: string | undefined, rules: string): Ledger | undefined {
  const stored = JSON.parse(text ?? 'null') as Stored | null;
  if (stored?.rules !== rules) return undefined;
  return new Map(
    stored.files.map(([location, bytes, modifiedMs, index]) => [
      location,
      { bytes, modifiedMs, shape: stored.shapes[index] },
    ]),
  );
}

export function printLedger(ledger: Ledger, rules: string): string {
  const indexes = new Map<FileShape | Unclassified, number>();
  const files = [...ledger].map(([location, { bytes, modifiedMs, shape }]) => {
    if (shape && !indexes.has(shape)) indexes.set(shape, indexes.size);
    return [location, bytes, modifiedMs, shape ? (indexes.get(shape) ?? -1) : -1] as const;
  });
  return JSON.stringify({ rules, shapes: [...indexes.keys()], files } satisfies Stored);
}
