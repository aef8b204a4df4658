import { type ErrorCode, FirnError } from '../../config/errors.js';
import { metricsFaults } from './column-properties.js';
import { requireKeysKept } from './encryption.js';
import { layoutFaults } from './layout-rules.js';
import { nameMappingFaults } from './name-mapping.js';
import type { TableMetadata } from './table-metadata.js';

/**
 * What a catalog must refuse, because Iceberg Java could not load or change the table afterwards.
 * Each rule lists faults as sentences. A commit is refused only for a fault that it adds, so a
 * table that already has one can still be written to, and repaired.
 */

export function requireNoNewFault(
  code: ErrorCode,
  faults: readonly string[],
  faultsBefore: () => readonly string[] = () => [],
): void {
  const known = faults.length > 0 ? faultsBefore() : [];
  const added = faults.find((fault) => !known.includes(fault));
  if (added !== undefined) throw new FirnError(code, added);
}

function refFaults({ refs }: TableMetadata): string[] {
  return [...refs].flatMap(([name, ref]) => {
    const { type, minSnapshotsToKeep, maxSnapshotAgeMs, maxRefAgeMs } = ref;
    if (type === 'tag' && (minSnapshotsToKeep ?? maxSnapshotAgeMs) !== undefined)
      return `The tag ${name} cannot say how many snapshots to keep, or for how long`;
    const limits = [minSnapshotsToKeep, maxSnapshotAgeMs, maxRefAgeMs];
    const arePositive = limits.every((limit) => limit === undefined || limit > 0);
    return arePositive ? [] : `The ages and counts of the ${type} ${name} must be above 0`;
  });
}

const RETRY_PROPERTIES = ['num-retries', 'min-wait-ms', 'max-wait-ms', 'total-timeout-ms'];

function retryFaults({ properties }: TableMetadata): string[] {
  return RETRY_PROPERTIES.flatMap((name) => {
    const text = properties[`commit.retry.${name}`] ?? '0';
    if (/^\+?\d+$/.test(text) && Number(text) < 2 ** 31) return [];
    return `Table property commit.retry.${name} is "${text}", not a whole number below 2^31`;
  });
}

interface Rule {
  readonly code: ErrorCode;
  /** The rule is skipped for a commit that changes none of these. */
  readonly reads: readonly (keyof TableMetadata)[];
  readonly faultsOf: (table: TableMetadata) => string[];
}

const LOADING_RULES: readonly Rule[] = [
  {
    code: 'INVALID_SCHEMA',
    reads: ['currentSchemaId', 'partitionSpecs', 'defaultSpecId', 'defaultSortOrderId'],
    faultsOf: layoutFaults,
  },
  { code: 'INVALID_UPDATE', reads: ['refs'], faultsOf: refFaults },
];

const PROPERTY_RULES: readonly Rule[] = [
  { code: 'INVALID_UPDATE', reads: ['properties'], faultsOf: metricsFaults },
  { code: 'INVALID_UPDATE', reads: ['properties'], faultsOf: retryFaults },
  { code: 'INVALID_UPDATE', reads: ['properties'], faultsOf: nameMappingFaults },
];

function check(rules: readonly Rule[], base: TableMetadata | undefined, table: TableMetadata) {
  for (const { code, reads, faultsOf } of rules) {
    if (reads.every((key) => base?.[key] === table[key])) continue;
    requireNoNewFault(code, faultsOf(table), () => (base ? faultsOf(base) : []));
  }
}

/** For metadata that a client wrote itself, whose properties Firn cannot move with their columns. */
export function requireLoadable(base: TableMetadata | undefined, table: TableMetadata): void {
  requireKeysKept(base, table);
  check(LOADING_RULES, base, table);
}

/** `base` is the table before the commit, unless the commit creates it. */
export function requireValidCommit(base: TableMetadata | undefined, table: TableMetadata): void {
  requireLoadable(base, table);
  check(PROPERTY_RULES, base, table);
}
