import { originOf, type Relation, upstreamOf } from '../frame/relation.js';

/** What has become of one source's rows. */
export interface Delivery {
  /** The targets that have got some. The script itself counts as one. */
  readonly reached: Set<string>;
  /** The targets whose last write failed. */
  readonly missed: Set<string>;
  /** Whether an action that only reads has failed, and none has taken the rows since. */
  isUnread: boolean;
}

const SCRIPT = '';

const sourcesOf = (relation: Relation) =>
  [...upstreamOf(relation)].filter(({ inputs }) => inputs.length === 0);

/** A script may catch the failure of an action, so its reaching a commit proves nothing. */
export class Deliveries {
  private readonly bySource = new WeakMap<Relation, Delivery>();

  written(relation: Relation, target: string, rows: number): void {
    for (const delivery of this.behind(relation)) {
      if (rows > 0) delivery.reached.add(target);
      delivery.missed.delete(target);
      delivery.isUnread = false;
    }
  }

  writeFailed(relation: Relation, target: string): void {
    for (const { missed } of this.behind(relation)) missed.add(target);
  }

  /** The script may have acted on rows that it collected. A look at a few is no such use. */
  collected(relation: Relation): void {
    const whole = new Set([relation]);
    for (const each of whole) {
      if (each.type === 'Limit' || each.type === 'Sample') continue;
      if (each.inputs.length === 0) this.of(each).reached.add(SCRIPT);
      for (const input of each.inputs) whole.add(input.relation);
    }
  }

  readFailed(relation: Relation): void {
    for (const delivery of this.behind(relation)) delivery.isUnread = true;
  }

  hasReached(source: Relation): boolean {
    return this.of(source).reached.size > 0;
  }

  /** Undefined unless a failure has kept the source's rows from where they were to go. */
  failureOf(source: Relation): Delivery | undefined {
    const delivery = this.of(source);
    const { reached, missed, isUnread } = delivery;
    return missed.size > 0 || (isUnread && reached.size === 0) ? delivery : undefined;
  }

  private behind(relation: Relation): Delivery[] {
    return sourcesOf(relation).map((source) => this.of(source));
  }

  private of(source: Relation): Delivery {
    const known = this.bySource.get(originOf(source));
    const delivery = known ?? { reached: new Set(), missed: new Set(), isUnread: false };
    this.bySource.set(originOf(source), delivery);
    return delivery;
  }
}
