import type { BadRecord } from './bad-records.js';
import type { Relation } from './relation.js';

/** The figures of all that one line of a script, or one node of a graph, has done. */
export interface NodeReport {
  readonly node: string;
  readonly type: string;
  /** Null where counting would have taken a pass of its own. */
  rows: number | null;
  /** Of the files that it read or wrote. */
  bytes: number;
  /** Steps that stream run as one query, whose time goes to the node that asked for the rows. */
  milliseconds: number;
  badRecords: number;
}

export interface RuleOutcome {
  readonly node: string;
  readonly rule: string;
  readonly outcome: 'passed' | 'failed';
  readonly reason: string | null;
  readonly metrics: Readonly<Record<string, number | null>>;
  /** For a rule that judges rows: how many it fails, and the first of them as JSON. */
  readonly failedRows: number | null;
  readonly examples: readonly string[];
}

/** A table's name, or the location of files. */
export interface Lineage {
  readonly source: string;
  readonly target: string;
}

/** What is kept with a job's run, however it ends. */
export interface RunDetails {
  readonly nodes: readonly NodeReport[];
  readonly quality: readonly RuleOutcome[];
  /** The first few of each node. */
  readonly badRecords: readonly BadRecord[];
  readonly lineage: readonly Lineage[];
  readonly preview?: {
    readonly columns: readonly { name: string; type: string }[];
    readonly rows: readonly object[];
  };
}

const MAX_NOTES = 100;
const MAX_OUTCOMES = 1000;

const keyOf = (node: Pick<Relation, 'label' | 'origin'>) => node.origin ?? node;

export class RunLog {
  private readonly nodes = new Map<string, NodeReport>();
  private readonly counts = new WeakMap<object, number | undefined>();
  private readonly measured = new WeakSet<object>();
  private readonly edges = new Map<string, Lineage>();
  readonly notes = new Set<string>();
  readonly quality: RuleOutcome[] = [];
  readonly badRecords: BadRecord[] = [];
  preview: RunDetails['preview'];
  onNote?: (text: string) => void;

  node({ label, type }: Pick<Relation, 'label' | 'type'>): NodeReport {
    const key = `${type} ${label}`;
    const report = this.nodes.get(key) ?? {
      node: label,
      type,
      rows: null,
      bytes: 0,
      milliseconds: 0,
      badRecords: 0,
    };
    this.nodes.set(key, report);
    return report;
  }

  isCounted(relation: Relation): boolean {
    return this.counts.has(keyOf(relation));
  }

  /** Undefined unless all of them were counted. */
  rowsOf(relation: Relation): number | undefined {
    return this.counts.get(keyOf(relation));
  }

  /** A relation counts once, however often it is read. A scan that skips files reads only some. */
  setRows(
    relation: Pick<Relation, 'label' | 'type'>,
    count: number,
    { mayBeSome = false } = {},
  ): void {
    if (this.counts.has(keyOf(relation))) return;
    this.counts.set(keyOf(relation), mayBeSome ? undefined : count);
    this.node(relation).rows = (this.node(relation).rows ?? 0) + count;
  }

  setBytes(relation: Pick<Relation, 'label' | 'type'>, bytes: number): void {
    if (!this.measured.has(keyOf(relation))) this.node(relation).bytes += bytes;
    this.measured.add(keyOf(relation));
  }

  async timed<T>(relation: Pick<Relation, 'label' | 'type'>, work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    try {
      return await work();
    } finally {
      this.node(relation).milliseconds += Math.round(performance.now() - start);
    }
  }

  note(text: string): void {
    if (!this.notes.has(text)) this.onNote?.(text);
    if (this.notes.size < MAX_NOTES) this.notes.add(text);
  }

  /** Keeps only the latest of what grows with every batch. */
  trim(): void {
    this.quality.splice(0, this.quality.length - MAX_OUTCOMES);
  }

  addLineage(edge: Lineage): void {
    this.edges.set(JSON.stringify(edge), edge);
  }

  details(): RunDetails {
    const { quality, badRecords, preview } = this;
    return {
      nodes: [...this.nodes.values()],
      quality,
      badRecords,
      lineage: [...this.edges.values()],
      preview,
    };
  }
}
