import { expect, test } from 'vitest';
import type { Frame, Job } from '../../../src/index.js';
import { type Of, sorted, withFrames } from '../../support/frames.js';

type Build = (of: Of, job: Job) => Frame<object>;

/** A test for each case: its frame has these rows, which are listed in the order of their text. */
export function testRows(cases: [name: string, Build, rows: object[]][]): void {
  test.for(cases)('%s', async ([, build, expected]) => {
    await withFrames(async (of, job) => expect(await sorted(build(of, job))).toEqual(expected));
  });
}

export function testRefusals(cases: [name: string, Build, problem: RegExp][]): void {
  test.for(cases)('%s is an error that says so', async ([, build, problem]) => {
    await expect(withFrames((of, job) => build(of, job).collect())).rejects.toThrow(problem);
  });
}

export const LEFT = [
  { k: 1, v: 'a' },
  { k: 2, v: 'b' },
  { k: null, v: 'n' },
];
export const SALES = [
  { shop: 'a', q: 'q1', n: 1 },
  { shop: 'a', q: 'q1', n: 2 },
  { shop: 'a', q: 'q2', n: 4 },
  { shop: 'b', q: "it's", n: 8 },
];
