import { quoteString } from '../../catalog/engine/sql-text.js';
import { sumOf } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import type { JobContext } from '../job-context.js';
import { badRecordsError, exceeded } from './bad-records.js';
import { blame, isBlamed } from './blame.js';
import { Fragments, type Opened } from './fragments.js';
import {
  type Built,
  originOf,
  type Port,
  type Relation,
  type Rows,
  upstreamOf,
} from './relation.js';
import { Stage } from './stage.js';
import { isRandom } from './volatile.js';

/** The name of a relation's output if it has only one. */
const ONLY = '';

interface Compiled {
  readonly stage: Stage;
  readonly outputs: Promise<ReadonlyMap<string, Rows>>;
}

/** Turns relations into SQL. Each is built once, so a frame means the same rows at every use. */
export class Compiler {
  readonly fragments: Fragments;
  private compiled = new Map<Relation, Compiled>();
  private readonly explainers = new Map<string, () => Promise<unknown>>();
  private readonly releases: (() => void)[] = [];

  /** With `isGuessing`, sources may take their types from their first rows, and throw if wrong. */
  constructor(
    private readonly context: JobContext,
    readonly isGuessing = false,
  ) {
    this.fragments = new Fragments(context.engineOptions, context.signal);
  }

  has(relation: Relation): boolean {
    return this.compiled.has(relation);
  }

  /** Whether another variant of a relation was built before it. */
  repeats(relation: Relation): boolean {
    const first = [...this.compiled.keys()].find((each) => originOf(each) === originOf(relation));
    return first !== relation;
  }

  outputsOf(relation: Relation): Promise<ReadonlyMap<string, Rows>> {
    const known = this.compiled.get(relation);
    if (known) return known.outputs;
    const stage = new Stage(this, this.context, relation);
    const outputs = Promise.resolve().then(() => this.build(stage));
    this.compiled.set(relation, { stage, outputs });
    return outputs;
  }

  async rowsOf({ relation, output = ONLY }: Port): Promise<Rows> {
    const outputs = await this.outputsOf(relation);
    const rows = outputs.get(output);
    if (rows) return rows;
    const problem = `It has no frame named ${output}; it has ${[...outputs.keys()].join(', ')}`;
    throw blame(relation, new FirnError('INVALID_ARGUMENT', problem));
  }

  /** The stages of a relation that is compiled, and of all that it is made from. */
  stagesUpTo(relation: Relation): Stage[] {
    return [...upstreamOf(relation)].flatMap((each) => this.compiled.get(each)?.stage ?? []);
  }

  badCountUpTo(relation: Relation): number {
    return sumOf(this.stagesUpTo(relation), ({ badCount }) => badCount);
  }

  badRecordsSql(relation: Relation): string {
    const parts = this.stagesUpTo(relation).flatMap(({ badTables, relation: { label } }) =>
      badTables.map((table) => `SELECT ${quoteString(label)}, problem, record FROM ${table}`),
    );
    return ["SELECT '' AS node, '' AS problem, '' AS record WHERE false", ...parts].join(
      ' UNION ALL ',
    );
  }

  bytesOf(sql: string): number {
    return sumOf(this.fragments.within(sql), ({ content }) =>
      typeof content === 'string' ? 0 : content.bytes,
    );
  }

  /** Returns the text for a check to raise. `explain` then finds the records. */
  onBadRecord(explain: () => Promise<FirnError>, relation: Relation): string {
    const id = `check ${this.explainers.size}`;
    this.explainers.set(id, () =>
      explain().then(
        (error) => blame(relation, error),
        (error: unknown) => blame(relation, error),
      ),
    );
    return id;
  }

  /** Gives `use` a query as the engine can run it. A failure names the node at fault. */
  async using<T>(sql: string, use: (sql: string) => Promise<T>): Promise<T> {
    const opened = await this.fragments.open(sql);
    try {
      return await this.context.reads.verified(opened.verify, () => use(opened.sql));
    } catch (error) {
      throw this.isGuessing || isBlamed(error) ? error : await this.explain(error, sql);
    } finally {
      opened.release();
    }
  }

  async keepOpen(sql: string): Promise<Opened> {
    const opened = await this.fragments.open(sql);
    this.untilCommit(() => opened.release());
    return opened;
  }

  untilCommit(release: () => void): void {
    this.releases.push(release);
  }

  /** After a commit, what was made from tables is made again from them as they then are. */
  forgetTables(): void {
    const isCurrent = ([relation]: [Relation, Compiled]) =>
      !this.stagesUpTo(relation).some(({ readsTables }) => readsTables);
    this.compiled = new Map([...this.compiled].filter(isCurrent));
    for (const release of this.releases.splice(0)) release();
  }

  private async build(stage: Stage): Promise<Map<string, Rows>> {
    const { relation } = stage;
    const { log } = this.context;
    const inputs: Rows[] = [];
    for (const port of relation.inputs) inputs.push(await this.rowsOf(port));
    try {
      return await log.timed(relation, async () => {
        const built = await relation.build(stage, ...inputs);
        const over = exceeded(relation, stage.badCount, this.badCountUpTo(relation));
        if (over) throw badRecordsError(`${over}. Among them`, log.badRecords.slice(0, 1));
        const outputs = new Map<string, Rows>();
        for (const [name, each] of built instanceof Map ? built : [[ONLY, built] as const])
          outputs.set(name, await this.finish(stage, each, inputs[0]));
        return outputs;
      });
    } catch (error) {
      throw blame(relation, error);
    }
  }

  private async finish(stage: Stage, built: Built, input?: Rows): Promise<Rows> {
    const rows = typeof built === 'string' ? await stage.define(built) : built;
    const mayVary = typeof built === 'string' && stage.relation.hasSql && isRandom(built);
    const spread =
      'spread' in rows ? rows.spread : stage.relation.keepsRows ? input?.spread : undefined;
    if (!this.context.profile && !mayVary) return { ...rows, spread };
    const stored = await stage.store(`FROM ${rows.from}`);
    if (!this.context.profile) return { ...stored, spread };
    const report = this.context.log.node(stage.relation);
    report.rows = (report.rows ?? 0) + stored.count;
    return { ...stored, spread };
  }

  /** A chain runs as one query, so the step at fault is found by running it step by step. */
  private async explain(error: unknown, sql: string): Promise<unknown> {
    if (hasCode(error, 'BAD_RECORDS'))
      return (await this.explainers.get(error.problem)?.()) ?? error;
    if (!hasCode(error, 'QUERY_FAILED')) return error;
    for (const { owner, name, content } of this.fragments.within(sql)) {
      const fault = typeof content !== 'string' && (await content.findFault?.());
      if (fault) return blame(owner, fault);
      if (!owner.hasSql) continue;
      const opened = await this.fragments.open(`SELECT count(COLUMNS(*)) FROM ${name}`);
      const own = await this.context.engine.run(opened.sql).catch((cause: unknown) => cause);
      opened.release();
      if (hasCode(own, 'QUERY_FAILED')) return blame(owner, own);
    }
    return error;
  }
}
