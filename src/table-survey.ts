import { LRUCache } from 'lru-cache';
import type { TableMetadata } from '../catalog/format/table-metadata.js';
import { tableNameText } from '../catalog/format/table-name.js';
import { nameOf } from '../catalog/service/entries.js';
import type { CatalogService } from '../catalog/service/service.js';
import type { EntryRow } from '../catalog/store/schema.js';
import { mapParallel, packBy, sumOf } from '../config/collections.js';
import { problemOf } from '../config/errors.js';
import { type Finding, tableHealth } from '../optimizers/health.js';
import { healthRulesOf, listPolicies, policyFinder } from '../optimizers/policies.js';
import { DivergenceSurvey } from './recovery/divergence-survey.js';
import { totalsOf } from './runs/table-totals.js';

/** Finds the tables in the worst shape: all are judged by their summaries, and the worst of those in full. */

const BUDGET_MS = 400;
const CANDIDATES = 20;
const GOOD_SCORE = 90;

interface Glance {
  readonly bytes: number;
  readonly backlog: number;
}

export interface Verdict {
  readonly score: number;
  readonly problem: string;
  readonly finding?: Finding;
}

function glanceAt(table: TableMetadata): Glance {
  const { bytes, excessFiles, deleteFiles } = totalsOf(table);
  return {
    bytes,
    backlog:
      Math.max(0, excessFiles - 1) + 10 * deleteFiles + Math.max(0, table.snapshots.size - 1) / 10,
  };
}

export class TableSurvey {
  /** Both are by metadata location. A verdict ages too, as snapshots pass their retention. */
  private readonly glances = new LRUCache<string, Glance>({ max: 200_000 });
  private readonly verdicts = new LRUCache<string, Verdict>({ max: 1000, ttl: 600_000 });

  private readonly divergence: DivergenceSurvey;

  constructor(private readonly catalog: CatalogService) {
    this.divergence = new DivergenceSurvey(catalog);
  }

  /** It looks at new tables for a moment only, so with many a caller asks again until all are `examined`. */
  async of(entries: readonly EntryRow[]) {
    const endMs = performance.now() + BUDGET_MS;
    const unseen = entries
      .filter((entry) => !this.glances.has(entry.metadata_location))
      .sort((a, b) => b.commits - a.commits);
    for (const some of packBy(unseen, 16, () => 1)) {
      if (performance.now() > endMs) break;
      await Promise.all(some.map(({ metadata_location: location }) => this.glance(location)));
    }
    const seen = entries.flatMap((entry) => {
      const glance = this.glances.get(entry.metadata_location);
      return glance ? { entry, ...glance } : [];
    });
    const diverged = await this.divergence.of(entries);
    const forked = entries.flatMap((entry): (Verdict & { table: string })[] => {
      const problem = diverged.get(entry.id);
      return problem ? [{ table: tableNameText(nameOf(entry)), score: 0, problem }] : [];
    });
    const worst = seen
      .filter(({ entry, backlog }) => backlog > 0 && !diverged.has(entry.id))
      .sort((a, b) => b.backlog - a.backlog)
      .slice(0, CANDIDATES);
    const policyOf = policyFinder(await listPolicies(this.catalog.db));
    const judged = await mapParallel(worst, 2, async ({ entry }) => ({
      table: tableNameText(nameOf(entry)),
      ...(await this.verdictOn(entry, policyOf)),
    }));
    return {
      tables: entries.length,
      examined: seen.length,
      bytes: sumOf(seen, ({ bytes }) => bytes),
      attention: [...forked.slice(0, CANDIDATES), ...judged]
        .filter(({ score }) => score < GOOD_SCORE)
        .sort((a, b) => a.score - b.score),
    };
  }

  private async glance(location: string): Promise<void> {
    const unreadable = () => ({ bytes: 0, backlog: Number.MAX_VALUE });
    this.glances.set(
      location,
      await this.catalog.files
        .read(location)
        .then(({ metadata }) => glanceAt(metadata), unreadable),
    );
  }

  private async verdictOn(
    entry: EntryRow,
    policyOf: ReturnType<typeof policyFinder>,
  ): Promise<Verdict> {
    const { id, metadata_location: location } = entry;
    const known = this.verdicts.get(location);
    if (known) return known;
    try {
      const table = { name: nameOf(entry), ...(await this.catalog.files.read(location)) };
      const {
        score,
        findings: [finding],
      } = await tableHealth(
        this.catalog.storage,
        table,
        healthRulesOf(policyOf, { id, catalog: '', name: table.name }),
      );
      const verdict = { score, problem: finding?.problem ?? '', finding };
      this.verdicts.set(location, verdict);
      return verdict;
    } catch (error) {
      return { score: 0, problem: problemOf(error) };
    }
  }
}
