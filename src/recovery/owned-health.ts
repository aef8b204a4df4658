import { divergenceText, findHistories } from '../../catalog/table/ownership/divergence.js';
import type { Owner } from '../../catalog/table/ownership/ownership.js';
import type { TableHealth } from '../../optimizers/health.js';

/** No optimizer can mend a table that has diverged, and it scores 0 whatever its shape. */
export async function withOwnership(health: TableHealth, owner: Owner) {
  const histories = await findHistories(owner);
  const diverged = divergenceText(owner.name, histories) ?? null;
  const doubt = histories.record.doubt ?? null;
  return { ...health, score: diverged ? 0 : health.score, diverged, doubt };
}

export type HealthJson = Awaited<ReturnType<typeof withOwnership>>;
