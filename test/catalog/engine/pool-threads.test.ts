import { expect, test, vi } from 'vitest';
import { onPoolThread } from '../../../catalog/engine/pool-threads.js';

test('a call that waits for a thread can be given up, and one that has begun is waited for', async () => {
  const stop = new AbortController();
  const ends: ((value: string) => void)[] = [];
  const long = () => new Promise<string>((resolve) => ends.push(resolve));
  const begun = [1, 2, 3].map(() => onPoolThread(long, stop.signal));
  const waiting = onPoolThread(long, stop.signal);
  await vi.waitUntil(() => ends.length === 3);

  stop.abort(new Error('cancelled'));
  await expect(waiting).rejects.toThrow('cancelled');
  for (const end of ends) end('done');
  expect([await Promise.all(begun), ends.length]).toEqual([['done', 'done', 'done'], 3]);
});
