import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../catalog/engine/engine.js';
import { structureOf } from '../../jobs/formats/json/structure.js';
import { withFrames } from '../support/frames.js';
import { Scratch } from '../support/scratch.js';
import { TestWarehouse } from '../support/warehouse.js';

async function read(text: string, jsonPath?: string) {
  const warehouse = await TestWarehouse.open();
  let rows: object[] = [];
  const { notes } = await warehouse.job(async (job) => {
    rows = await job.read.json(warehouse.dir.write('a.json', text), { jsonPath }).collect();
  });
  return { rows, notes: notes?.join('\n') ?? '' };
}

const linesOf = (numbers: readonly string[]) =>
  numbers.map((n) => `{"n": ${n}, "l":[${n},1.5], "t":"\\":${n}"}`).join('\n');

test('a number that a double would change stays as it is spelled', async () => {
  const numbers = [
    '1e-400',
    '-2.5E-400',
    '1.234567e-320',
    `0.${'0'.repeat(400)}1`,
    '9007199254740993.0',
    '9007199254740993e0',
    '9.007199254740993e15',
    '1234567890123456789e0',
    '0.12345678901234567891',
  ];
  const { rows } = await read(linesOf(numbers));
  expect(rows).toEqual(numbers.map((n) => ({ n, l: [n, 1.5], t: `":${n}` })));
  await withFrames(async (of) => {
    expect(await of({ j: '1e-400' }).parseJson('j').collect()).toEqual([{ j: '1e-400' }]);
  });
});

test('a double stays one, however it was printed', async () => {
  const numbers = [
    '5e-324',
    '4.9E-324',
    '2.2250738585072014e-308',
    '0e-400',
    '1e-100',
    '9007199254740992.0',
    '1234567890123456.5',
    '1.2345678901234568e+18',
    '1.8014398509481984E16',
    '0.10000000000000001',
  ];
  const { rows } = await read(linesOf(numbers));
  expect(rows).toEqual(numbers.map((n) => ({ n: Number(n), l: [Number(n), 1.5], t: `":${n}` })));
});

const MANY_KEYS = Array.from({ length: 20 }, (_, index) => `"k${index}":1`).join();

test.for([
  ['{"a":1,\n"a" :2}', true],
  ['{"a":1,"\\u0061":2}', true],
  ['{"s":{"l":[{"b":1},{"a":1,"a":2}]}}', true],
  ['{"a":{"b":1},"a":{"b":2}}', true],
  ['{"a":"}","l":["\\"}"],"a":2}', true],
  [`{"a":1,${MANY_KEYS},"a":2}`, true],
  ['{"a":{"a":1},"l":[{"a":1},{"a":2}],"(":"\\"a\\":"}', false],
] as const)('whether %s has a key twice is noted', async ([text, isTwice]) => {
  expect((await read(text)).notes.includes('the key "a" twice')).toBe(isTwice);
});

test('a key twice is noted in a text that is parsed', async () => {
  const warehouse = await TestWarehouse.open();
  const { notes } = await warehouse.job((job) =>
    job.sql(`SELECT '{"a":1,"a":2}' AS j`).parseJson('j').collect(),
  );
  expect(notes?.join()).toContain('the key "a" twice');
});

test.for(['$.items', '$.items[*]'])('documents that lack %s are counted', async (path) => {
  const whole = '{"items":[{"a":1}]}\n{"items":[ ]}\n';
  expect(await read(whole, path)).toEqual({ rows: [{ a: 1n }], notes: '' });
  const { rows, notes } = await read(`${whole}{"error":"busy"}\n{"items":null}`, path);
  expect(rows).toEqual([{ a: 1n }]);
  expect(notes).toMatch(/2 documents had nothing at \$\.items.*a\.json/);
});

test('NaN and the infinities come back from JSON files as doubles', async () => {
  const warehouse = await TestWarehouse.open();
  let folder = '';
  await warehouse.job(async (job) => {
    const frame = job.sql(`SELECT unnest(['nan', 'inf', '-inf', '1.5']::DOUBLE[]) AS n`);
    const path = warehouse.dir.write('a', '').concat('-out');
    folder = (await frame.writeFiles(path, { format: 'jsonl' })).location;
  });
  await warehouse.job(async (job) => {
    expect(await job.read.json(folder).collect()).toEqual(
      [NaN, Infinity, -Infinity, 1.5].map((n) => ({ n })),
    );
  });
});

test('keys keep the order in which they first come, and an empty object hides none', async () => {
  const { rows } = await read('{"z":{},"m":1}\n{"b":[{}],"z":{"y":1}}\n{"a":2,"b":[{},{"x":3}]}');
  expect(Object.keys(rows[0] ?? {})).toEqual(['z', 'm', 'b', 'a']);
  expect(rows).toEqual([
    { z: { y: null }, m: 1n, b: null, a: null },
    { z: { y: 1n }, m: null, b: [{ x: null }], a: null },
    { z: null, m: null, b: [{ x: null }, { x: 3n }], a: 2n },
  ]);
});

test('the structure is found of more JSON than the engine may hold', async () => {
  const scratch = new Scratch();
  onTestFinished(() => scratch.remove());
  const values = `SELECT ('{"text":"' || repeat('x', 1000) || CASE WHEN n < 149999 THEN '"}' ELSE '","last":1}' END)::JSON AS v
    FROM range(150000) t(n)`;
  const options = { tempDir: scratch.path, memoryLimitBytes: 128 * 1024 * 1024 };
  expect(await Engine.with(options, undefined, (engine) => structureOf(engine, values))).toEqual({
    kind: 'struct',
    members: [
      ['text', { kind: 'string' }],
      ['last', { kind: 'number' }],
    ],
  });
});

test('a field that nests too deep to type is refused, unless it is declared a variant', async () => {
  const lists = (depth: number) => `{"a":${'['.repeat(depth)}1${']'.repeat(depth)}}`;
  await expect(read(lists(40))).rejects.toThrow('deeper than 24 lists; declare it a variant');
  await expect(read(lists(5000))).rejects.toThrow('deeper than 512 levels');
  const warehouse = await TestWarehouse.open();
  await warehouse.job(async (job) => {
    const frame = job.read.json(warehouse.dir.write('a.json', lists(40)), {
      types: { a: 'variant' },
    });
    expect(String((await frame.collect())[0]?.a)).toBe('1');
  });
});
