import { FirnError } from '../../config/errors.js';
import type { Relation } from '../frame/relation.js';
import type { JobHost } from '../job-context.js';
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
}

/** A job's bookmarks during one run. */
export class Bookmarks {
  readonly deliveries = new Deliveries();
  private head = '';
  private values?: Map<string, string>;
  private readonly claims = new Map<string, Claim>();
  private staged?: string;
  private hasFailed = false;
  /** The bookmark of the stream that is running. */
  stream?: string;

  constructor(
    private readonly host: JobHost,
    private readonly mode: BookmarkMode,
  ) {}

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

  /** `fingerprint` says what is read. Another one under the same name could skip or repeat rows. */
  async claim(source: string, fingerprint: string): Promise<Bookmark | undefined> {
    if (this.claims.get(source)?.isHeld === false)
      throw new FirnError(
        'INVALID_ARGUMENT',
        `Two sources have the bookmark ${source}; give each its own name, or share the frame`,
      );
    const claim: Claim = { pending: new Map(), checks: [], isHeld: false };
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
      covers: (relation) => void (claim.relation = relation),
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

  /** Hands what has moved to the next commit. Returns whether anything has. */
  async stage(note: Note): Promise<boolean> {
    if (this.hasFailed)
      throw new FirnError(
        'JOB_FAILED',
        'A commit that was to move bookmarks has failed, so this run cannot commit again',
      );
    const entries: BookmarkChange['entries'][number][][] = [];
    for (const [source, claim] of this.claims) {
      claim.isHeld = this.mustStay(source, claim, note);
      if (claim.isHeld) continue;
      for (const check of claim.checks) await check();
      if (claim.pending.size > 0) entries.push([...claim.pending.values()]);
    }
    if (entries.length === 0 || this.mode !== 'enable') return false;
    this.staged = newHead();
    await this.host.stageBookmarks({ base: this.head, head: this.staged, entries: entries.flat() });
    return true;
  }

  /** After a commit. If it failed, the frames that were read would now write rows that no bookmark covers. */
  settle({ committed }: { committed: boolean }): void {
    this.head = this.staged ?? this.head;
    this.staged = undefined;
    for (const [source, { pending, isHeld }] of this.claims) {
      if (isHeld) continue;
      this.hasFailed ||= !committed && pending.size > 0;
      for (const [id, { value }] of pending) this.values?.set(id, value);
      this.claims.delete(source);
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
