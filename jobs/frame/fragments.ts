import { randomBytes } from 'node:crypto';
import type { EngineOptions } from '../../catalog/engine/engine-options.js';
import type { EngineColumn } from '../../catalog/engine/engine.js';
import { ALWAYS, type Predicate } from '../../catalog/format/predicate.js';
import type { Field } from '../../catalog/format/types.js';
import { planScans, withPlanner } from '../../catalog/sql/pushed-filters.js';
import { type Verify, verifyAll } from '../../catalog/storage/watch-files.js';
import type { Relation } from './relation.js';
import { standInSql } from './types.js';

export interface Opened {
  readonly sql: string;
  readonly verify?: Verify;
  release?(): void;
}

/** Where rows come from: files, a table, or a table of the engine's. */
export interface Leaf {
  /** What reading all of it takes. */
  readonly bytes: number;
  /** With them, `open` is told what the query will keep, and may skip the rest. */
  readonly fields?: readonly Field[];
  /** Whether it gains by knowing the `used` fields. It may give nulls for the others. */
  readonly choosesColumns?: boolean;
  /** For after a query has failed: what is wrong with its input, if anything is. */
  readonly findFault?: () => Promise<unknown>;
  open(filter: Predicate, used?: readonly Field[]): Opened | Promise<Opened>;
}

export interface Fragment {
  readonly name: string;
  readonly owner: Relation;
  readonly columns: readonly EngineColumn[];
  /** SQL that may name other fragments. */
  readonly content: string | Leaf;
}

/**
 * Pieces of SQL that refer to each other by name. So a step is described without its sources, and
 * a whole chain is planned before any of them is opened. The names are no objects of the engine:
 * SQL that misses its turn here fails, and cannot read a stand-in for the rows.
 */
export class Fragments {
  private readonly prefix = `firn_${randomBytes(6).toString('hex')}_`;
  private readonly names = new RegExp(`${this.prefix}\\d+`, 'g');
  private readonly all = new Map<string, Fragment>();

  constructor(
    private readonly engineOptions: EngineOptions,
    private readonly signal: AbortSignal,
  ) {}

  add(fragment: Omit<Fragment, 'name'>): string {
    const name = this.prefix + this.all.size;
    this.all.set(name, { ...fragment, name });
    return name;
  }

  /** The query with the same columns and no rows. */
  withStandIns(sql: string): string {
    return this.replace(sql, ({ columns }) => standInSql(columns));
  }

  /** All that a query reads, each after what it reads itself. */
  within(sql: string, found = new Set<Fragment>()): Set<Fragment> {
    for (const [name] of sql.matchAll(this.names)) {
      const fragment = this.all.get(name);
      if (!fragment || found.has(fragment)) continue;
      if (typeof fragment.content === 'string') this.within(fragment.content, found);
      found.add(fragment);
    }
    return found;
  }

  /** The query as the engine can run it. */
  async open(sql: string): Promise<Required<Opened>> {
    const leaves = [...this.within(sql)].flatMap(({ content, ...rest }) =>
      typeof content === 'string' ? [] : [{ ...rest, leaf: content }],
    );
    const scans = leaves.some(({ leaf }) => leaf.fields) ? await this.plan(sql, leaves) : undefined;
    const opened = new Map<string, Opened>();
    const release = () => opened.forEach((each) => each.release?.());
    try {
      for (const { name, leaf } of leaves) {
        const { fields } = leaf;
        const filter = (fields && scans?.filterOf(name, fields)) ?? ALWAYS;
        opened.set(name, await leaf.open(filter, fields && scans?.usedFields(name, fields)));
      }
    } catch (error) {
      release();
      throw error;
    }
    const verify = verifyAll([...opened.values()]);
    return { sql: this.expand(sql, (name) => opened.get(name)?.sql ?? name), verify, release };
  }

  /** What the engine's optimizer pushes down to each leaf. A query that it cannot plan skips nothing. */
  private async plan(sql: string, leaves: readonly (Omit<Fragment, 'content'> & { leaf: Leaf })[]) {
    const query = this.expand(sql, (name) => `FROM ${name}.leaf`);
    const choosesColumns = leaves.some(({ leaf }) => leaf.fields && leaf.choosesColumns);
    if (!choosesColumns && !/\b(WHERE|JOIN|HAVING)\b/i.test(query)) return undefined;
    return withPlanner(this.engineOptions, this.signal, async (planner) => {
      for (const { name, columns } of leaves)
        await planner.run(
          `ATTACH ':memory:' AS ${name}; CREATE TABLE ${name}.leaf AS ${standInSql(columns)}`,
        );
      return planScans(planner, query);
    }).catch(() => undefined);
  }

  private expand(sql: string, leafSql: (name: string) => string): string {
    return this.replace(sql, ({ name, content }) =>
      typeof content === 'string' ? this.expand(content, leafSql) : leafSql(name),
    );
  }

  private replace(sql: string, queryOf: (fragment: Fragment) => string): string {
    return sql.replace(this.names, (name) => {
      const fragment = this.all.get(name);
      return fragment ? `(${queryOf(fragment)}\n)` : name;
    });
  }
}
