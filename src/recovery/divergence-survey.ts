import { LRUCache } from 'lru-cache';
import { ownerOfEntry } from '../../catalog/service/ownership.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { EntryRow } from '../../catalog/store/schema.js';
import { divergenceText, findHistories } from '../../catalog/table/ownership/divergence.js';
import { packBy } from '../../config/collections.js';

const BUDGET_MS = 100;
const AT_ONCE = 8;

/** Finds the tables that have diverged, a few at each call, since each takes a listing of its folder. */
export class DivergenceSurvey {
  private readonly sound = new LRUCache<string, true>({ max: 200_000, ttl: 600_000 });
  private readonly diverged = new Map<string, string>();

  constructor(private readonly catalog: CatalogService) {}

  /** What is wrong with each, by its entry's id. Those found earlier come first: they may be mended. */
  async of(entries: readonly EntryRow[]): Promise<ReadonlyMap<string, string>> {
    const endMs = performance.now() + BUDGET_MS;
    const known = entries.filter(({ id }) => this.diverged.has(id));
    const unknown = entries.filter(({ id }) => !this.diverged.has(id) && !this.sound.has(id));
    for (const due of [known, unknown])
      for (const some of packBy(due, AT_ONCE, () => 1)) {
        await Promise.all(some.map((entry) => this.look(entry)));
        if (performance.now() > endMs) break;
      }
    return this.diverged;
  }

  private async look(entry: EntryRow): Promise<void> {
    const owner = ownerOfEntry(this.catalog, entry);
    // A table that cannot be read is reported as that.
    const histories = await findHistories(owner).catch(() => ({ others: [] }));
    const problem = divergenceText(owner.name, histories);
    if (problem) return void this.diverged.set(entry.id, problem);
    this.diverged.delete(entry.id);
    this.sound.set(entry.id, true);
  }
}
