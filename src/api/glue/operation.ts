import type * as Sdk from '@aws-sdk/client-glue';
import type { CatalogService } from '../../../catalog/service/service.js';
import { FirnError } from '../../../config/errors.js';
import type { Access } from '../../auth/access.js';
import type { Services } from '../../services.js';

/** A shape of the SDK's as JSON carries it: times are seconds, and bytes are base64. */
export type Wire<Shape> = Shape extends Date
  ? number
  : Shape extends Uint8Array
    ? string
    : Shape extends readonly (infer Item)[]
      ? Wire<Item>[]
      : Shape extends object
        ? {
            [Key in keyof Shape as Exclude<Key, '$metadata' | '$unknown'>]: Wire<
              Exclude<Shape[Key], undefined>
            >;
          }
        : Shape;

type Commands = {
  [
    Key in keyof typeof Sdk as Key extends `${infer Name}Command` ? Name : never
  ]: (typeof Sdk)[Key] extends { prototype: infer Command } ? Command : never;
};

export type Input<Name extends keyof Commands> = Commands[Name] extends { input: infer Given }
  ? Wire<Given>
  : never;

type Output<Name extends keyof Commands> = Commands[Name] extends {
  resolveMiddleware(...given: never): (given: never) => Promise<{ output: infer Result }>;
}
  ? Wire<Result>
  : never;

/** One request. Its `catalog` is held to the caller's rights over locations. */
export interface Call extends Services {
  readonly access: Access;
  readonly catalog: CatalogService;
}

/** A reply may hold more than the model knows, which is then left out. */
export type Operations = {
  readonly [Name in keyof Commands]?: (
    input: Input<Name>,
    call: Call,
  ) => Promise<Output<Name> | void>;
};

export const seconds = (ms: number | null | undefined) =>
  typeof ms === 'number' ? ms / 1000 : undefined;

export const invalid = (problem: string) => new FirnError('INVALID_ARGUMENT', problem);

export const unsupported = (what: string) =>
  new FirnError('UNSUPPORTED', `Firn does not serve ${what}`);

/** For an enum: what a table gives for one of its values. */
export function chosen<Value>(
  table: Readonly<Record<string, Value>>,
  key: string | undefined,
  what: string,
): Value {
  if (key !== undefined && Object.hasOwn(table, key)) return table[key] as Value;
  throw invalid(`${what} is ${key ?? 'missing'}; Firn takes ${Object.keys(table).join(', ')}`);
}

/** The way back. */
export function keyOf<Key extends string>(
  table: Readonly<Record<Key, unknown>>,
  value: unknown,
): Key | undefined {
  return (Object.keys(table) as Key[]).find((key) => table[key] === value);
}

export const mapKeys = <Value>(
  record: Readonly<Record<string, Value>> = {},
  change: (key: string) => string,
) => Object.fromEntries(Object.entries(record).map(([key, value]) => [change(key), value]));
