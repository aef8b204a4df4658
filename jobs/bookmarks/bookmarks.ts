import { FirnError } from '../../config/errors.js';
import { type Relation, upstreamOf } from '../frame/relation.js';
import type { JobHost } from '../job-context.js';
import { Counters } from './counters.js';
import { Deliveries } from './deliveries.js';
import type { BookmarkMode } from './modes.js';
import { type BookmarkChange, newHead } from './store.js';

/** What one source remembers, by keys of its own. */
export interface Bookmark {
  get<T>(key: string): T | undefined;
  /** Takes effect with the job's next commit. */
  set(key: string, value: unknown): void;
  /** Names the source whose rows it covers. If they fail to arrive, it does not move. */
  covers(relation: Relation): void;
  /** Has that commit fail unless this still holds. */
  require(check: () => Promise<void>): void;
}

/** No file has this name. */
const FINGERPRINT = '\n';

const idOf = (source: string, key: string) => JSON.stringify([source, key]);

type Note = (text: string) => void;

/** One source's hold on its bookmark, until a commit has moved it. */
interface Claim {
  readonly pending: Map<string, BookmarkChange['entries'][number]>;
  readonly checks: (() => Promise<void>)[];
  relation?: Relation;
  /** Whether a commit has left it behind. It stays, since its frame may yet be written. */
  isHeld: boolean;
  /** The held claims whose place it has taken. They cover the same rows. */
  readonly earlier: readonly Claim[];
}

/** A job's bookmarks during one run. */
export class Bookmarks {
  readonly deliveries = new Deliveries();
  readonly counters: Counters;
  private head = '';
  private values?: Map<string, string>;
  private readonly claims = new Map<string, Claim>();
  /** Held claims whose bookmark has since moved with another read of it. */
  private readonly overtaken: [source: string, claim: Claim][] = [];
  private readonly covered = new WeakSet<Relation>();
  private staged?: string;
  /** Whether the daemon may still have a change that was staged for a commit which failed. */
  private isStale = false;
  private hasFailed = false;
  /** The bookmark of the stream that is running. */
  stream?: string;

  constructor(
    private readonly host: JobHost,
    private readonly mode: BookmarkMode,
  ) {
    this.counters = new Counters(host);
  }

  /** A stream must get on even where its moves are not stored. */
  get isStreaming(): boolean {
    return this.stream !== undefined;
  }

  get isLoaded(): boolean {
    return this.values !== undefined;
  }

  /** Whether the run's commits store what it sets. */
  get isStored(): boolean {
    return this.mode === 'enable';
  }

  /** Whether a relation's rows are only those that are new. */
  isIncremental(relation: Relation): boolean {
    return [...upstreamOf(relation)].some((each) => this.covered.has(each));
  }

  /** `fingerprint` says what is read. Another one under the same name could skip or repeat rows. */
  async claim(source: string, fingerprint: string): Promise<Bookmark | undefined> {
    const held = this.claims.get(source);
    if (held?.isHeld === false)
      throw new FirnError(
        'INVALID_ARGUMENT',
        `Two sources have the bookmark ${source}; give each its own name, or share the frame`,
      );
    const earlier = held ? [...held.earlier, held] : [];
    const claim: Claim = { pending: new Map(), checks: [], isHeld: false, earlier };
    this.claims.set(source, claim);
    if (this.mode === 'disable' && !this.isStreaming) return undefined;
    const values = (this.values ??= await this.load());
    const bookmark: Bookmark = {
      get: <T>(key: string) =>
        (JSON.parse(values.get(idOf(source, key)) ?? 'null') as T | null) ?? undefined,
      set: (key, given) => {
        const [id, value] = [idOf(source, key), JSON.stringify(given)];
        if ((this.mode === 'enable' || this.isStreaming) && values.get(id) !== value)
          claim.pending.set(id, { source, key, value });
        else claim.pending.delete(id);
      },
      covers: (relation) => {
        claim.relation = relation;
        this.covered.add(relation);
      },
      require: (check) => void claim.checks.push(check),
    };
    const before = bookmark.get<string>(FINGERPRINT) ?? fingerprint;
    if (before !== fingerprint)
      throw new FirnError(
        'BOOKMARK_MISMATCH',
        `The bookmark ${source} is for ${before}, and the source is now ${fingerprint}`,
      );
    bookmark.set(FINGERPRINT, fingerprint);
    return bookmark;
  }

  async has(source: string): Promise<boolean> {
    return (this.values ??= await this.load()).has(idOf(source, FINGERPRINT));
  }

  /** Takes back a claim, and what was set under it. */
  forget(source: string): void {
    this.claims.delete(source);
  }

  /** Hands what has moved to the next commit, with the export that it covers. Returns whether there is anything. */
  async stage(note: Note, exportId?: string): Promise<boolean> {
    if (this.hasFailed)
      throw new FirnError(
        'JOB_FAILED',
        'A commit that was to move bookmarks has failed, so this run cannot commit again',
      );
    this.keepDeliveredClaims();
    const entries: BookmarkChange['entries'][number][][] = [];
    for (const [source, claim] of this.claims) {
      claim.isHeld = this.mustStay(source, claim, note);
      if (claim.isHeld) continue;
      for (const check of claim.checks) await check();
      if (claim.pending.size > 0) entries.push([...claim.pending.values()]);
    }
    const moved = this.mode === 'enable' ? entries.flat() : [];
    const counters = this.counters.moves;
    const hasChange = moved.length + counters.length > 0 || exportId !== undefined;
    if (!hasChange && !this.isStale) return false;
    this.staged = moved.length > 0 ? newHead() : this.head;
    this.isStale = true;
    const change = { base: this.head, head: this.staged, entries: moved, counters, exportId };
    await this.host.stageBookmarks(change);
    return hasChange;
  }

  /** After a commit. If it failed, the frames that were read would now write rows that no bookmark covers. */
  settle({ committed }: { committed: boolean }): void {
    if (committed) {
      this.head = this.staged ?? this.head;
      this.isStale = false;
      this.counters.markCommitted();
    }
    this.staged = undefined;
    for (const [source, { pending, isHeld, earlier }] of this.claims) {
      if (isHeld) continue;
      for (const claim of earlier) this.overtaken.push([source, claim]);
      this.hasFailed ||= !committed && pending.size > 0;
      for (const [id, { value }] of pending) this.values?.set(id, value);
      this.claims.delete(source);
    }
  }

  /** Of several reads of a held bookmark, it follows the one whose rows went somewhere. Two would double rows. */
  private keepDeliveredClaims(): void {
    const isDelivered = ({ relation, pending }: Claim) =>
      relation !== undefined && pending.size > 0 && this.deliveries.hasReached(relation);
    const doubled = (source: string) =>
      new FirnError(
        'INVALID_ARGUMENT',
        `Cannot commit: the bookmark ${source} was read twice, and the rows of both reads were used. Use one of the frames`,
      );
    for (const [source, claim] of this.overtaken) if (isDelivered(claim)) throw doubled(source);
    for (const [source, latest] of this.claims) {
      const all = [...latest.earlier, latest];
      const [delivered, another] = all.filter(isDelivered);
      if (another) throw doubled(source);
      if (!delivered || delivered === latest) continue;
      this.claims.set(source, { ...delivered, earlier: all.filter((each) => each !== delivered) });
    }
  }

  /** Staying would double rows that reached a target, and a stream cannot go on without moving. */
  private mustStay(source: string, { relation, pending, isHeld }: Claim, note: Note): boolean {
    const failure = relation && pending.size > 0 && this.deliveries.failureOf(relation);
    if (!failure) return false;
    const missed = [...failure.missed].join(', ');
    const what = missed ? `a write of its rows to ${missed}` : 'an action on its rows';
    const stays = failure.reached.size === 0 && source !== this.stream;
    if (!stays)
      note(`The bookmark ${source} moves on, though ${what} failed and the script caught that`);
    else if (!isHeld) note(`The bookmark ${source} stays where it was: ${what} failed`);
    return stays;
  }

  private async load(): Promise<Map<string, string>> {
    if (this.mode === 'disable') return new Map();
    const { head, entries } = await this.host.loadBookmarks();
    this.head = head;
    return new Map(entries.map(({ source, key, value }) => [idOf(source, key), value]));
  }
}
