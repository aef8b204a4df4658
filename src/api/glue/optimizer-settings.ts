import type { TableOptimizerConfiguration } from '@aws-sdk/client-glue';
import { parseDuration } from '../../../config/units.js';
import type { OptimizerOptions } from '../../../optimizers/option-list.js';
import type { Trigger } from '../../../optimizers/triggers.js';
import type { Wire } from './operation.js';

/** Glue's configuration of an optimizer as a policy of Firn's, and back. */

type Configuration = Wire<TableOptimizerConfiguration>;

export const OPTIMIZER_TYPES = {
  compaction: 'compaction',
  retention: 'retention',
  orphan_file_deletion: 'orphans',
} as const;

export type GlueOptimizer = (typeof OPTIMIZER_TYPES)[keyof typeof OPTIMIZER_TYPES];

type Options = OptimizerOptions<'compaction'> &
  OptimizerOptions<'retention'> &
  OptimizerOptions<'orphans'>;

const text = (count: number | undefined, unit: 'd' | 'h') =>
  count === undefined ? undefined : `${count}${unit}`;

/** Glue has whole days and hours, so a shorter time shows as 1. */
const count = (duration: string | undefined, unit: 'd' | 'h') =>
  duration === undefined
    ? undefined
    : Math.ceil(parseDuration(duration) / parseDuration(`1${unit}`));

/** Every option that Glue can set is there, if only as undefined. */
export function policyOf(
  optimizer: GlueOptimizer,
  given: Configuration,
): { every?: string; options: Options } {
  if (optimizer === 'compaction') {
    const { strategy, minInputFiles, deleteFileThreshold } =
      given.compactionConfiguration?.icebergConfiguration ?? {};
    return { options: { strategy, minInputFiles, minDeleteFiles: deleteFileThreshold } };
  }
  if (optimizer === 'retention') {
    const own = given.retentionConfiguration?.icebergConfiguration ?? {};
    const keepFiles = own.cleanExpiredFiles === undefined ? undefined : !own.cleanExpiredFiles;
    return {
      every: text(own.runRateInHours, 'h'),
      options: {
        olderThan: text(own.snapshotRetentionPeriodInDays, 'd'),
        keep: own.numberOfSnapshotsToRetain,
        keepFiles,
      },
    };
  }
  const own = given.orphanFileDeletionConfiguration?.icebergConfiguration ?? {};
  return {
    every: text(own.runRateInHours, 'h'),
    options: { olderThan: text(own.orphanFileRetentionPeriodInDays, 'd'), location: own.location },
  };
}

export function configurationOf(
  optimizer: GlueOptimizer,
  { every }: Trigger,
  options: Options,
): Configuration {
  const {
    strategy,
    minInputFiles,
    minDeleteFiles: deleteFileThreshold,
    olderThan,
    keep,
    keepFiles,
    location,
  } = options;
  const days = count(olderThan, 'd');
  const runRateInHours = count(every, 'h');
  if (optimizer === 'compaction')
    return {
      compactionConfiguration: {
        icebergConfiguration: { strategy, minInputFiles, deleteFileThreshold },
      },
    };
  if (optimizer === 'orphans')
    return {
      orphanFileDeletionConfiguration: {
        icebergConfiguration: { orphanFileRetentionPeriodInDays: days, location, runRateInHours },
      },
    };
  const icebergConfiguration = {
    snapshotRetentionPeriodInDays: days,
    numberOfSnapshotsToRetain: keep,
    cleanExpiredFiles: !keepFiles,
    runRateInHours,
  };
  return { retentionConfiguration: { icebergConfiguration } };
}
