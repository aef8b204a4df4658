import type { Relation } from '../frame/relation.js';
import type { JobHost } from '../job-context.js';
import type { CounterMove } from './counter-store.js';

interface Range {
  readonly first: bigint;
  readonly count: number;
}

/** Gives out ids during one run, from where the job's last commit left off. */
export class Counters {
  private committed?: Map<string, bigint>;
  private readonly moved = new Map<string, bigint>();
  private readonly taken = new WeakMap<Relation, Map<string, Range>>();

  constructor(private readonly host: JobHost) {}

  /**
   * The first of `count` consecutive ids, which is at least `start`. A relation that is built again
   * after a commit gets the same ids for each `output`, so that its frames still agree.
   */
  async take(
    name: string,
    { relation, output }: { relation: Relation; output: string },
    { start, count }: { start: bigint; count: number },
  ): Promise<bigint> {
    const ranges = this.taken.get(relation) ?? new Map<string, Range>();
    this.taken.set(relation, ranges);
    const known = ranges.get(output);
    if (known?.count === count) return known.first;
    if (count === 0) return start;

    this.committed ??= new Map(
      (await this.host.loadCounters()).map((each) => [each.name, BigInt(each.next)]),
    );
    const next = this.moved.get(name) ?? this.committed.get(name) ?? start;
    const first = next > start ? next : start;
    this.moved.set(name, first + BigInt(count));
    ranges.set(output, { first, count });
    return first;
  }

  get moves(): CounterMove[] {
    return [...this.moved].map(([name, next]) => ({
      name,
      base: this.committed?.get(name)?.toString(),
      next: next.toString(),
    }));
  }

  /** Not called after a failed commit: frames keep their ids, so the next commit must cover them. */
  markCommitted(): void {
    for (const [name, next] of this.moved) this.committed?.set(name, next);
    this.moved.clear();
  }
}
