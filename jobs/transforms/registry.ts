import type { z } from 'zod';
import type { Thresholds } from '../frame/bad-records.js';
import type { Frame, FrameCollection } from '../frame/frame.js';
import type { Row } from '../frame/rows.js';
import { evaluateDataQuality } from '../quality/evaluate.js';
import { filterRecords, map, mapBatches } from './code.js';
import {
  concatenateColumns,
  derivedColumn,
  identifier,
  regexExtract,
  splitString,
  uuid,
} from './columns.js';
import { simplifyDynamoDbJson, unnestDynamoDbJson } from './dynamodb.js';
import {
  applyMapping,
  dropFields,
  flatten,
  renameField,
  renameFields,
  selectFields,
  splitFields,
} from './fields.js';
import { join, lookup } from './join.js';
import { findMatches } from './matching.js';
import { dropNullFields, fillMissingValues, removeNullRows } from './nulls.js';
import { extractJsonPath, parseJson, unbox } from './parse.js';
import { aggregate, arrayToColumns, explode, pivot, relationalize, unpivot } from './reshape.js';
import { resolveChoice } from './resolve-choice.js';
import * as rows from './rows.js';
import * as times from './times.js';
import type { CommonOptions } from './transform.js';
import { merge, union } from './union.js';

/** Every transform, by the name of its method. */
export const TRANSFORMS = {
  applyMapping,
  selectFields,
  dropFields,
  renameField,
  renameFields,
  splitFields,
  flatten,
  resolveChoice,
  dropNullFields,
  removeNullRows,
  fillMissingValues,
  ...rows,
  join,
  lookup,
  union,
  merge,
  aggregate,
  pivot,
  unpivot,
  explode,
  arrayToColumns,
  relationalize,
  derivedColumn,
  concatenateColumns,
  splitString,
  regexExtract,
  uuid,
  identifier,
  ...times,
  unbox,
  parseJson,
  extractJsonPath,
  simplifyDynamoDbJson,
  unnestDynamoDbJson,
  findMatches,
  evaluateDataQuality,
  map,
  filterRecords,
  mapBatches,
};

type Registry = typeof TRANSFORMS;

/** What a script may give a transform or a source. */
export type OptionsOf<T extends { options: z.ZodType }> =
  z.input<T['options']> extends infer Own
    ? (string extends keyof Own ? object : Own) &
        CommonOptions &
        (T extends { rejects: true } ? Thresholds : object) &
        (T extends { inputs: 'references' }
          ? { references?: Readonly<Record<string, Frame<object>>> }
          : object)
    : never;

/** A last argument, which may be left out if all of its members may. */
type Last<Options> = object extends Options ? [options?: Options] : [options: Options];

type Arguments<T extends { options: z.ZodType }> =
  | Last<OptionsOf<T>>
  | (T extends { main: infer Main extends keyof OptionsOf<T> }
      ? [main: NonNullable<OptionsOf<T>[Main]>, ...Last<Omit<OptionsOf<T>, Main>>]
      : never);

type Inputs<T> = T extends { inputs: 'another' }
  ? [other: Frame<object>]
  : T extends { inputs: 'others' }
    ? [others: Frame<object> | readonly Frame<object>[]]
    : [];

type Result<T, R extends object> = T extends { outputs: unknown }
  ? FrameCollection<T extends { keepsColumns: true } ? R : Row>
  : Frame<T extends { keepsColumns: true } ? R : Row>;

type Returned<Out> = Out | readonly Out[] | null | undefined;

/** A method for each transform. Those that take a function of the row are typed by it. */
export type TransformMethods<R extends object> = {
  [Name in Exclude<keyof Registry, 'map' | 'filterRecords'>]: (
    ...given: [...Inputs<Registry[Name]>, ...Arguments<Registry[Name]>]
  ) => Result<Registry[Name], R>;
} & {
  map<Out extends object>(
    change: (row: R) => Returned<Out> | Promise<Returned<Out>>,
    options?: Omit<OptionsOf<Registry['map']>, 'function'>,
  ): Frame<string extends keyof R ? Out & Row : Out>;
  filterRecords(
    keep: (row: R) => unknown,
    options?: Omit<OptionsOf<Registry['filterRecords']>, 'function'>,
  ): Frame<R>;
};
