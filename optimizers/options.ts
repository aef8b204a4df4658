import { z } from 'zod';
import type { TableMetadata } from '../catalog/format/table-metadata.js';
import { defined } from '../config/collections.js';
import { checked, durationText, sizeText } from '../config/shapes.js';
import { clusteringOf } from './compaction/clustering.js';
import {
  OPTIMIZER_OPTIONS,
  type OptimizerKind,
  type OptimizerOptions,
  type OptionList,
  type OptionType,
} from './option-list.js';
import { orphanAgeMs } from './orphans/plan-orphans.js';
import { describedColumns } from './statistics/columns.js';

const SHAPES = {
  list: z.array(z.string().min(1)).min(1),
  count: z.int().min(1),
  size: sizeText,
  duration: durationText,
  text: z.string().min(1),
  flag: z.boolean(),
};

const shapeOf = (type: OptionType) => (typeof type === 'string' ? SHAPES[type] : z.enum(type));

export function optionsShape(kind: OptimizerKind) {
  const declared: OptionList = OPTIMIZER_OPTIONS[kind];
  const members = Object.entries(declared).map(
    ([name, [type, help]]) => [name, shapeOf(type).optional().describe(help)] as const,
  );
  return z.strictObject(Object.fromEntries(members));
}

/** Throws unless the options are valid and, given a table, can work on it. Reads no file. */
export function checkOptions<Kind extends OptimizerKind>(
  kind: Kind,
  input: unknown,
  table?: TableMetadata,
): OptimizerOptions<Kind> {
  const options = checked(optionsShape(kind), input ?? {}, 'INVALID_ARGUMENT', `${kind} option`);
  if (kind === 'orphans') orphanAgeMs(options);
  if (kind === 'compaction' && table) clusteringOf(table, options);
  if (kind === 'statistics' && table) describedColumns(table, options);
  return options as OptimizerOptions<Kind>;
}

/** The stored options stay, but for those that are given. A null takes one away. */
export function layOver(stored: object, given: Record<string, unknown>): Record<string, unknown> {
  const merged: Record<string, unknown> = {
    ...stored,
    // The stored columns are for the stored strategy, and a stored --force for its own age.
    ...(given.strategy === 'binpack' && { columns: undefined }),
    ...(given.olderThan !== undefined && { force: undefined }),
    ...defined(given),
  };
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => (value ?? null) !== null));
}
