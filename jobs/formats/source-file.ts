import { FirnError, problemOf } from '../../config/errors.js';

export interface SourceFile {
  readonly path: string;
  /** What the user calls it. */
  readonly name: string;
  /** Columns that come from its folders, such as `year=2024`. */
  readonly partition?: Readonly<Record<string, string | null>>;
}

const FORMATS_BY_ENDING = {
  csv: /^(csv|tsv|tab|psv|txt)$/,
  json: /^(json|jsonl|ndjson)$/,
  parquet: /^(parquet|parq|pq)$/,
  avro: /^avro$/,
  xlsx: /^xls[xm]$/,
};

export const FORMAT_NAMES = Object.keys(FORMATS_BY_ENDING) as (keyof typeof FORMATS_BY_ENDING)[];

/** A pattern for the endings of compressed files. */
export const COMPRESSED = String.raw`\.(?:gz|bz2|zstd?|xz|zip)`;

/** The format that a file's name promises. */
export function formatOfName(name: string) {
  const ending = /\.(\w+)$/.exec(name.toLowerCase().replace(new RegExp(`${COMPRESSED}$`), ''))?.[1];
  return FORMAT_NAMES.find((format) => FORMATS_BY_ENDING[format].test(ending ?? ''));
}

/** Runs `read`, and puts the file's name on whatever is wrong with its content. */
export async function reading<T>({ name }: SourceFile, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (cause) {
    if (cause instanceof FirnError && /^(INVALID_INPUT|CANCELLED|TIMED_OUT)$/.test(cause.code))
      throw cause;
    throw new FirnError('INVALID_INPUT', `Cannot read ${name}: ${problemOf(cause)}`, { cause });
  }
}
