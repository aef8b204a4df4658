import { mapParallel } from '../../config/collections.js';
import { parseSize } from '../../config/units.js';
import type { OptimizerContext } from '../optimizer.js';
import type { CompactionPlan } from './compaction.js';
import { bytesOf } from './file-sizes.js';
import { partOf, resultOf } from './parts.js';
import type { FileGroup } from './plan-compaction.js';
import type { RewrittenGroup } from './rewrite-group.js';

/** Rewrites `width` groups at a time here, and large ones on helpers too. What a helper fails at is done here. */
export async function spreadGroups(
  { helpers, signal }: OptimizerContext,
  { table, groups, rules, options }: CompactionPlan,
  width: number,
  here: (group: FileGroup) => Promise<RewrittenGroup | undefined>,
  onRewritten: (group: RewrittenGroup) => Promise<void>,
): Promise<void> {
  const waiting = [...groups];
  const failed = new AbortController();
  const giveUp = AbortSignal.any([signal, failed.signal]);
  const leastBytes = parseSize(options.spreadAbove ?? '64MB');
  const common = {
    metadataLocation: table.metadataLocation,
    options,
    targetBytes: rules.targetBytes,
  };

  const workHere = async () => {
    for (let group; !failed.signal.aborted && (group = waiting.shift());) {
      const rewritten = await here(group);
      if (rewritten) await onRewritten(rewritten);
    }
  };
  const workElsewhere = async () => {
    for (
      let group;
      !giveUp.aborted && (group = waiting.find((each) => bytesOf(each.tasks) >= leastBytes));
    ) {
      waiting.splice(waiting.indexOf(group), 1);
      const result = await helpers?.perform(partOf(table.metadata, group, common), giveUp);
      if (result === undefined) return void waiting.unshift(group);
      await onRewritten(resultOf(table.metadata, group, result));
    }
  };
  const inLanes = (lanes: (() => Promise<void>)[]) =>
    mapParallel(lanes, lanes.length, (lane) =>
      lane().catch((error: unknown) => {
        failed.abort();
        throw error;
      }),
    );
  const own = Array.from({ length: width }, () => workHere);
  await inLanes([...own, ...Array.from({ length: helpers?.slots ?? 0 }, () => workElsewhere)]);
  await inLanes(own);
}
