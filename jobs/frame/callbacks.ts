import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { FirnError } from '../../config/errors.js';
import type { JobContext } from '../job-context.js';

const running = new AsyncLocalStorage<Callbacks>();
let users = 0;

/**
 * One step's calls of a user's function. They hold the job's turn, so an action that one of them
 * waits for could never begin.
 */
export class Callbacks {
  /** Set once an action has been refused. That is the script's fault, and no record's. */
  refusal?: FirnError;
  private isWaiting = false;

  constructor(private readonly context: JobContext) {}

  /** Undefined outside such a function. Inside, it rejects if the function is being waited for. */
  static admit(context: JobContext): Promise<void> | undefined {
    const callbacks = running.getStore();
    if (callbacks?.context !== context) return undefined;
    // A function that starts an action and does not wait for it has returned by then.
    return setImmediate().then(() => {
      if (!callbacks.isWaiting) return;
      throw (callbacks.refusal ??= new FirnError(
        'INVALID_ARGUMENT',
        'Its function cannot run an action such as count(), collect() or writeTo(); collect what it needs first, outside the function',
      ));
    });
  }

  during<T>(work: () => Promise<T>): Promise<T> {
    users++;
    // While it is enabled, every promise of the process is slower.
    return running.run(this, work).finally(() => {
      if (--users === 0) running.disable();
    });
  }

  async waitFor<T>(result: T | Promise<T>): Promise<T> {
    this.isWaiting = true;
    try {
      return await result;
    } finally {
      this.isWaiting = false;
    }
  }
}
