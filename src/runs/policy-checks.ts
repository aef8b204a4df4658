import { sqlFields } from '../../catalog/engine/sql-names.js';
import { foldersOf } from '../../catalog/service/folders.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { ownFolders } from '../../catalog/table/write/file-names.js';
import { FirnError, problemOf } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import type { OptimizerOptions } from '../../optimizers/option-list.js';
import { checkOptions } from '../../optimizers/options.js';
import { searchedFolders } from '../../optimizers/orphans/searched-folders.js';
import { listPolicies, type Policy } from '../../optimizers/policies.js';
import { engineOptions } from './engine-settings.js';
import { tempDirOf } from './run-files.js';

/** What would make every run of a policy fail is refused when the policy is stored. */

interface Parts {
  readonly settings: Settings;
  readonly catalog: CatalogService;
}

const invalid = (problem: string) => new FirnError('INVALID_ARGUMENT', problem);

function checkSpark({ sparkHome }: Settings, { catalog, options }: Policy): void {
  const { engine, sparkAbove, checksum }: OptimizerOptions<'compaction'> = options;
  if (engine === 'embedded' || (!engine && !sparkAbove)) return;
  if (!sparkHome || catalog)
    throw invalid(
      "A compaction on Spark needs the setting sparkHome, and a table of Firn's own catalog",
    );
  if (checksum) throw invalid('Only the embedded engine compares checksums');
}

async function checkCompaction({ settings }: Parts, policy: Policy, table?: LoadedTable) {
  const { strategy = 'binpack', columns, where }: OptimizerOptions<'compaction'> = policy.options;
  if (columns && strategy === 'binpack')
    throw invalid('Binpack takes no columns: choose the strategy sort or z-order');
  checkSpark(settings, policy);
  if (where === undefined) return;
  const { checkExpression, compileFilter, withPlanner } =
    await import('../../catalog/sql/pushed-filters.js');
  const engine = engineOptions(settings, tempDirOf(settings));
  if (table) await compileFilter(engine, sqlFields(table.metadata), where);
  else await withPlanner(engine, undefined, (planner) => checkExpression(planner, where));
}

async function checkOrphans({ catalog: service }: Parts, policy: Policy, table: LoadedTable) {
  const { location, extraLocations }: OptimizerOptions<'orphans'> = policy.options;
  if (!location && !extraLocations) return;
  const { db, storage } = service;
  const folders = policy.catalog
    ? await ownFolders(storage, table.metadata)
    : await foldersOf(db, policy.subject);
  await searchedFolders(storage, table, policy.options, folders);
}

/** Without a table, as for a namespace, it checks what holds for any. */
export async function checkPolicy(parts: Parts, policy: Policy, table?: LoadedTable) {
  checkOptions(policy.optimizer, policy.options, table?.metadata);
  if (policy.optimizer === 'compaction') await checkCompaction(parts, policy, table);
  if (policy.optimizer === 'orphans' && table) await checkOrphans(parts, policy, table);
}

/** These only warn: a settings file that one release starts with must start the next. */
export async function problemsOfSettings(parts: Parts): Promise<string[]> {
  const problems: string[] = [];
  for (const policy of await listPolicies(parts.catalog.db)) {
    if (policy.source !== 'settings' || !policy.enabled) continue;
    await checkPolicy(parts, policy).catch((error: unknown) =>
      problems.push(`A ${policy.optimizer} policy of the settings cannot run: ${problemOf(error)}`),
    );
  }
  return problems;
}
