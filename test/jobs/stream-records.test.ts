import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../catalog/engine/engine.js';
import { Lookalikes } from '../../jobs/streaming/lookalikes.js';
import { typeRecords } from '../../jobs/streaming/type-records.js';
import { type Entry, Windows } from '../../jobs/streaming/windows.js';
import { seeded } from '../support/arbitraries.js';
import { Scratch } from '../support/scratch.js';

function modelledOn(json: string): Lookalikes {
  const lookalikes = new Lookalikes();
  lookalikes.learn(json, JSON.parse(json) as object);
  return lookalikes;
}

const MODEL = '{"n":1,"s":"a","o":{"b":true},"l":[null,{"x.":0.5}],"e":[]}';

test.each([
  '{"n":-12345678901234567890,"s":"\\"\\u00e9\\n é","o":{"b":false},"l":[],"e":[]}',
  '{ "n": 0.30000000000000004, "s": "", "o": null,\n "l": [{"x.": 1} , null], "e": [null] }',
])('%s is a lookalike', (json) => {
  expect(modelledOn(MODEL).has(json)).toBe(true);
});

test.each([
  ['"n":1', '"n":"1"'],
  ['"n":1', '"n":01'],
  ['"n":1', '"n":1.'],
  ['"n":1', '"n":1e-400'],
  ['"n":1', '"n":9007199254740993.0'],
  ['"n":1', '"n":0.12345678901234567891'],
  ['"n":1', '"n":1,"n":2'],
  ['"n":1', '"N":1'],
  ['"a"', '"\\ud800"'],
  ['"a"', '"\\x"'],
  ['"a"', '"a\nb"'],
  ['true', 'true,"c":1'],
  ['"x."', '"xy"'],
  ['0.5}', '0.5},'],
  ['null,', 'null'],
  ['[]', '[1]'],
  ['[]}', '[]}{}'],
])('a record with %s changed to %s is none', (old, changed) => {
  expect(modelledOn(MODEL).has(MODEL.replace(old, changed))).toBe(false);
});

test('a record whose key comes twice is no model, since the engine reads the other value', () => {
  expect(modelledOn('{"a":"x","a":1}').has('{"a":1}')).toBe(false);
});

test('wide and deep records are matched or passed over, and never refused', () => {
  for (const value of ['"é✓"', '0.5', '[[0.5]]', 'null']) {
    for (const width of [50, 100, 200, 300, 500, 800, 5000]) {
      const wide = `{${Array.from({ length: width }, (_, key) => `"k${key}":${value}`).join()}}`;
      const lookalikes = modelledOn(wide);
      expect(lookalikes.has(`${wide}✓`)).toBe(false);
      if (width === 50) expect(lookalikes.has(wide)).toBe(true);
    }
  }
  const deep = `{"a":${'['.repeat(20_000)}${']'.repeat(20_000)}}`;
  expect(modelledOn(deep).has(deep)).toBe(false);
});

async function entriesOf(texts: readonly string[]): Promise<readonly Entry[]> {
  const records = texts.map((text, offset) => ({
    offset: BigInt(offset),
    key: null,
    value: Buffer.from(text),
    timeMs: 0,
  }));
  const value = {
    chunks: [{ topic: 't', partition: '0', position: '', records }],
    isCaughtUp: true,
  };
  const windows = new Windows(
    { next: () => Promise.resolve({ value }) },
    { format: 'json', delimiter: ',' },
    { windowMs: 0, maxRecords: 100, stopWhenCaughtUp: true },
  );
  return (await windows.next()).entries;
}

async function typed(engine: Engine, entries: readonly Entry[]) {
  const notes: string[] = [];
  const sql = await typeRecords(engine, entries, {
    fixed: [],
    hints: [],
    metadata: false,
    inferTypes: true,
    bytes: [],
    note: (text) => notes.push(text),
  });
  return {
    columns: sql && (await engine.describe(sql)).map(({ name, type }) => `${name} ${String(type)}`),
    rows: sql && (await engine.rows(`SELECT COLUMNS(*)::VARCHAR FROM (${sql})`)),
    problems: entries.map(({ problem }) => problem),
    notes,
  };
}

async function openEngine(): Promise<Engine> {
  const scratch = new Scratch();
  const engine = await Engine.open({ tempDir: scratch.path });
  onTestFinished(() => engine.close().finally(() => scratch.remove()));
  return engine;
}

test.each([
  ['{"b":[{"a":1,"A":1}],"b":null}', 'Its key "A" differs only in case from "a"'],
  ['{"b":{"":1},"b":null}', 'It has a key that is empty or holds a NUL'],
  ['{"b":"\\ud800","b":null}', 'It has half of a surrogate pair'],
])('%s is a bad record, though JavaScript reads only its last value', async (text, problem) => {
  const entries = await entriesOf([text, '{"c":{"A":"}"},"a":"\\ud83d\\ude00"}']);
  expect(await typed(await openEngine(), entries)).toMatchObject({
    rows: [["{'A': '}'}", '😀']],
    problems: [problem, undefined],
  });
});

const nested = (open: string, close: string, depth: number) =>
  `{"a":${open.repeat(depth)}1${close.repeat(depth)}}`;

test.each([
  ['A field nests deeper than 24 lists; declare it a variant', nested('[', ']', 25)],
  ['A field nests deeper than 128 levels; declare it a variant', nested('{"a":', '}', 128)],
  ['It nests deeper than 512 levels', nested('[', ']', 100_000)],
])('a record is bad, and stops no other: %s', async (problem, text) => {
  expect(await typed(await openEngine(), await entriesOf([text, '{"b":"[["}']))).toMatchObject({
    rows: [['[[']],
    problems: [problem, undefined],
  });
});

test('a record with millions of escapes is good', async () => {
  const [entry] = await entriesOf([`{"a":"\\ud83d\\ude00\\"\\\\${'\\n'.repeat(5_000_000)}\\\\"}`]);
  expect([entry?.problem, entry?.json?.length]).toEqual([undefined, 10_000_026]);
});

const plain = fc.constantFrom('null', 'null', '1', '2.5', '1e-400', '"a"', '"2026-01-02"', 'true');
const objectOf = (value: fc.Arbitrary<string>) =>
  fc
    .array(fc.tuple(fc.constantFrom('a', 'b', 'c', 'd', 'A', '1'), value), { maxLength: 3 })
    .map((members) => `{${members.map(([key, each]) => `"${key}":${each}`).join()}}`);
const listOf = (value: fc.Arbitrary<string>) =>
  fc.array(value, { maxLength: 2 }).map((items) => `[${items.join()}]`);
const record = objectOf(fc.oneof(plain, objectOf(plain), listOf(plain), listOf(objectOf(plain))));

test('a window gives the same columns, rows, problems and notes as when every record is examined', async () => {
  const engine = await openEngine();
  let lookalikes = 0;
  const compare = async (models: readonly string[]) => {
    const texts = models.flatMap((model) => [
      model,
      model.replace(/(?<=:)\{[^{}]*\}/, 'null'),
      model.replace(/(?<=:)1\b(?!e)/, '0.25'),
    ]);
    const entries = await entriesOf(texts);
    lookalikes += entries.filter(({ isLookalike }) => isLookalike).length;
    const examined = entries.map((entry) => ({ ...entry, isLookalike: false }));
    expect(await typed(engine, entries)).toEqual(await typed(engine, examined));
  };
  // The model is bad for its empty key, and its lookalike is not.
  await compare(['{"a":1}', '{"b":2,"c":{"":1}}']);
  await fc.assert(fc.asyncProperty(fc.array(record, { maxLength: 4 }), compare), seeded(20));
  expect(lookalikes).toBeGreaterThan(10);
});
