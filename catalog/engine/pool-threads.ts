import pLimit from 'p-limit';

/** A running statement holds one of Node's pool threads, of which the daemon has four. One stays free for file I/O. */
const inTurn = pLimit(3);

/** A call whose signal fires while it waits for a thread throws at once, and never starts. */
export async function onPoolThread<T>(native: () => Promise<T>, signal: AbortSignal): Promise<T> {
  signal.throwIfAborted();
  return new Promise<T>((resolve, reject) => {
    const giveUp = () => reject(signal.reason as Error);
    signal.addEventListener('abort', giveUp);
    inTurn(() => {
      signal.removeEventListener('abort', giveUp);
      signal.throwIfAborted();
      return native();
    }).then(resolve, reject);
  });
}
