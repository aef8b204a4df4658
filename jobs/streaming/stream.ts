import { FirnError } from '../../config/errors.js';
import { checked } from '../../config/shapes.js';
import { blame, blaming } from '../frame/blame.js';
import { Frame } from '../frame/frame.js';
import type { Row } from '../frame/rows.js';
import type { Session } from '../session.js';
import { type CommonOptions, labelOf } from '../transforms/transform.js';
import type { BatchSource, Node, StreamOptions, StreamType } from './batch-source.js';

export interface BatchInfo {
  /** From 1, in each run. */
  readonly number: number;
  /** Ends the stream once this batch has committed. */
  readonly stop: () => void;
}

/** Rows that keep coming. */
export class Stream<R extends object = Row> {
  private readonly node: Node;
  private readonly options: StreamOptions;

  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly type: StreamType,
    { label, ...given }: CommonOptions,
    private readonly progress: (message: string) => void,
  ) {
    this.node = { type: type.name, label: labelOf({ label }) };
    try {
      this.options = checked(
        type.options.strict(),
        given,
        'INVALID_ARGUMENT',
        'option',
      ) as StreamOptions;
    } catch (error) {
      throw blame(this.node, error);
    }
  }

  /**
   * Calls `work` with each batch that has rows. What it writes commits in one transaction with the
   * stream's position, so each record reaches its tables exactly once.
   */
  async forEachBatch(work: (batch: Frame<R>, info: BatchInfo) => unknown): Promise<void> {
    const { session } = this;
    await this.reading({ isSample: false }, async (source) => {
      for (let [number, isOver] = [1, false]; !isOver;) {
        const { rows, summary, isCaughtUp } = await blaming(this.node, source.next());
        session.context.signal.throwIfAborted();
        session.context.startedAtMs = Date.now();
        isOver = isCaughtUp && this.options.stopWhenCaughtUp;
        if (rows)
          await work(new Frame(session.runner, rows), { number, stop: () => void (isOver = true) });
        await session.commitBatch();
        if (summary) this.progress(`Batch ${number++}: ${summary}`);
      }
    });
  }

  /** The next batch, to look at. It moves no bookmark, and writes no dead letter. */
  sample(): Promise<Frame<R>> {
    const { session } = this;
    return this.reading({ isSample: true }, async (source) => {
      const { rows } = await blaming(this.node, source.next()).finally(() =>
        session.context.bookmarks.forget(this.options.bookmark),
      );
      if (rows) return new Frame<R>(session.runner, rows);
      throw blame(this.node, new FirnError('INVALID_INPUT', 'The stream has no record to show'));
    });
  }

  private reading<T>(
    { isSample }: { isSample: boolean },
    use: (source: BatchSource) => Promise<T>,
  ): Promise<T> {
    const options = isSample ? { ...this.options, stopWhenCaughtUp: true } : this.options;
    return this.session.streaming(options.bookmark, async () => {
      const source = this.type.open(this.session, this.node, options, isSample);
      try {
        return await use(source);
      } finally {
        await source.close?.();
      }
    });
  }
}
