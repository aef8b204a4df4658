import { expect, test } from 'vitest';
import { typesOf, withFrames } from '../support/frames.js';
import { testRefusals, testRows } from './transforms/cases.js';

test("a mapping takes Glue's names of types, and a bare one keeps the field's own", async () => {
  await withFrames(async (of, job) => {
    const record = { n: 1, code: 'x', items: [1], who: { name: 'a' }, none: null };
    const targets = [
      ['n', 'short', 'int'],
      ['n', 'smallint', 'int'],
      ['n', 'TINYINT', 'int'],
      ['n', 'byte', 'int'],
      ['n', 'decimal', 'decimal(10, 2)'],
      ['n', 'decimal(5)', 'decimal(5, 0)'],
      ['code', 'varchar(10)', 'string'],
      ['code', 'char(1)', 'string'],
      ['items', 'array', 'list<long>'],
      ['items', 'array<smallint>', 'list<int>'],
      ['who', 'struct', 'struct<name: string>'],
      ['none', 'array', 'string'],
    ] as const;
    const mapped = of(record).applyMapping(
      targets.map(([from, type], index) => [from, type, `c${index}`, type] as const),
    );
    expect(Object.values(await typesOf(mapped))).toEqual(targets.map(([, , type]) => type));
    expect((await mapped.collect()).map(Object.values)).toEqual([
      [1, 1, 1, 1, '1.00', '1', 'x', 'x', [1n], [1], { name: 'a' }, null],
    ]);
    const exact = job.sql('SELECT 1.2345 AS d').applyMapping([['d', 'decimal', 'd', 'decimal']]);
    expect(await exact.collect()).toEqual([{ d: '1.2345' }]);
  });
});

const SHAPES = [{ v: [1] }, { v: { a: 2 } }];
const project = (type: string) => ({ specs: { v: `project:${type}` } });

testRows([
  [
    'project:long keeps the whole numbers among fractions',
    (of) => of({ v: 1 }, { v: 2 }, { v: 2.5 }).resolveChoice(project('long')),
    [{ v: 1n }, { v: 2n }, { v: null }],
  ],
  [
    'it does so in a choice, and in a list',
    (of) => of({ v: [1, 2.5, '3'] }).resolveChoice(project('long')),
    [{ v: [1n, null, null] }],
  ],
  [
    'project:double keeps a number also where no other has a fraction',
    (of) => of({ v: 1 }, { v: 'x' }).resolveChoice(project('double')),
    [{ v: 1 }, { v: null }],
  ],
  [
    'project:array',
    (of) => of(...SHAPES).resolveChoice(project('array')),
    [{ v: [1n] }, { v: null }],
  ],
  [
    'project:struct',
    (of) => of(...SHAPES).resolveChoice(project('struct')),
    [{ v: null }, { v: { a: 2n } }],
  ],
  [
    'project:struct where there is none',
    (of) => of({ v: 1 }).resolveChoice(project('struct')),
    [{ v: null }],
  ],
]);

testRefusals([
  [
    'a mapping to an array of what is none',
    (of) => of(...SHAPES).applyMapping([['v', 'choice', 'v', 'array']]),
    /of v does not fit array/,
  ],
]);
