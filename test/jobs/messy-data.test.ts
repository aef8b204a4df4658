import { expect, test, vi } from 'vitest';
import type { Frame, Job } from '../../src/index.js';
import { sorted, typesOf, withFrames } from '../support/frames.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';

const lateText = (format: 'csv' | 'json', { dir }: TestWarehouse, job: Job) => {
  const ids = [...range(1, 5000), 'X-1'];
  const text =
    format === 'csv'
      ? ['id', ...ids].join('\n')
      : ids.map((id) => JSON.stringify({ id })).join('\n');
  return job.read[format](dir.write(`late.${format}`, text));
};

const lastTwo = async (frame: Frame) => (await frame.collect()).slice(-2);

test.for(['csv', 'json'] as const)(
  'text in row 5,000 of a numeric %s column makes a choice, which each action resolves',
  async (format) => {
    const warehouse = await TestWarehouse.with('id string');
    const { notes } = await warehouse.job(async (job) => {
      const frame = lateText(format, warehouse, job);
      expect(await typesOf(frame)).toEqual({ id: 'choice<long, string>' });
      expect(await lastTwo(frame)).toEqual([{ id: 4999n }, { id: 'X-1' }]);
      expect(await lastTwo(frame.resolveChoice('cast:string'))).toEqual([
        { id: '4999' },
        { id: 'X-1' },
      ]);
      expect(await lastTwo(frame.resolveChoice('match_catalog', { table: T }))).toEqual([
        { id: '4999' },
        { id: 'X-1' },
      ]);
      expect(await lastTwo(frame.resolveChoice('make_cols'))).toEqual([
        { id_long: 4999n, id_string: null },
        { id_long: null, id_string: 'X-1' },
      ]);
      expect(await lastTwo(frame.resolveChoice('make_struct'))).toEqual([
        { id: { long: 4999n, string: null } },
        { id: { long: null, string: 'X-1' } },
      ]);

      const problem = (what: string) => [
        { node: 'r', problem: `The value "X-1" of id ${what}`, record: '{"id":{"string":"X-1"}}' },
      ];
      const projected = frame.resolveChoice('project:long', { label: 'r' });
      expect([await lastTwo(projected), await projected.errors().collect()]).toEqual([
        [{ id: 4999n }, { id: null }],
        problem('is no long'),
      ]);
      const nulled = frame.resolveChoice('cast:long', { misfits: 'null', label: 'r' });
      expect([await lastTwo(nulled), await nulled.errors().collect()]).toEqual([
        [{ id: 4999n }, { id: null }],
        problem('does not fit long'),
      ]);
      const cast = frame.resolveChoice('cast:long', { stageThreshold: 1, label: 'r' });
      expect([await lastTwo(cast), await cast.errors().collect()]).toEqual([
        [{ id: 4998n }, { id: 4999n }],
        problem('does not fit long'),
      ]);
    });
    expect(notes).toContain('r: 1 record lost a value, such as: The value "X-1" of id is no long');

    const write = (change: (frame: Frame) => Frame) =>
      warehouse.job((job) => change(lateText(format, warehouse, job)).writeTo('ns.new'));
    await expect(write((frame) => frame)).rejects.toMatchObject(
      coded('SCHEMA_MISMATCH', /id is a choice<long, string>.*resolveChoice/),
    );
    await expect(write((frame) => frame.resolveChoice('cast:long'))).rejects.toMatchObject(
      coded('BAD_RECORDS', /ResolveChoice at messy-data.test.ts:\d+.*"X-1".*stageThreshold/s),
    );
    await expect(warehouse.load('ns.new')).rejects.toMatchObject(coded('TABLE_NOT_FOUND'));
  },
);

test('choices at any depth are found, printed and resolved', async () => {
  await withFrames(async (of) => {
    const frame = of({ a: { v: [1, 'x'] } }, { a: 'flat' }, { a: [{ v: true }, { v: 0.5 }] });
    expect(await typesOf(frame)).toEqual({
      a: 'choice<string, list<struct<v: choice<boolean, double>>>, struct<v: list<choice<long, string>>>>',
    });
    expect(await frame.collect()).toEqual([
      { a: { v: [1n, 'x'] } },
      { a: 'flat' },
      { a: [{ v: true }, { v: 0.5 }] },
    ]);
    expect(await typesOf(frame.resolveChoice('make_cols'))).toEqual({
      a_string: 'string',
      a_list: 'list<struct<v_boolean: boolean, v_double: double>>',
      a_struct: 'struct<v_long: list<long>, v_string: list<string>>',
    });
    const chosen = frame.resolveChoice({
      specs: { a: 'make_struct', 'a.struct.v': 'cast:string', 'a.list.v': 'project:double' },
    });
    expect((await chosen.flatten().collect()).map(Object.values)).toEqual([
      [null, null, ['1', 'x']],
      ['flat', null, null],
      [null, [{ v: null }, { v: 0.5 }], null],
    ]);

    const printed = vi.spyOn(console, 'log').mockImplementation(() => undefined);
    await of({ id: 1, l: [2n ** 60n] }, { id: 'x' }).printSchema();
    await of({ id: 1, l: [2n ** 60n] }, { id: 'x' }).show(1);
    expect(printed.mock.calls.flat()).toEqual([
      'root\n|-- id: choice\n|    |-- long\n|    |-- string\n|-- l: list\n|    |-- element: long',
      '{"id":1,"l":[1152921504606846976]}',
    ]);
    printed.mockRestore();
  });
});

test('a spec gives the same columns whether or not this batch has a choice', async () => {
  await withFrames(async (of) => {
    expect(
      await of({ id: 1 })
        .resolveChoice({ specs: { id: 'make_cols' } })
        .collect(),
    ).toEqual([{ id_long: 1n }]);
    expect(
      await of({ id: 1 })
        .resolveChoice({ specs: { id: 'cast:string' } })
        .collect(),
    ).toEqual([{ id: '1' }]);
  });
});

test('declared types hold for a batch of nulls and for an empty one', async () => {
  await withFrames(async (_, job, { dir }) => {
    const types = { n: 'long', day: 'date' };
    for (const frame of [
      job.read.csv(dir.write('nulls.csv', 'k,n,day\nx,,\n'), { types }).drop('k'),
      job.read.csv(dir.write('empty.csv', 'n,day\n'), { types }),
      job.read.json(dir.write('nulls.json', '{"n": null}'), { types }),
      job.read.json(dir.write('empty.json', ''), { types }),
    ])
      expect(await typesOf(frame)).toEqual(types);
  });
});

const DIRTY = 'n,day\n1,2024-01-01\ntwo,2024-01-02\n3\n4,never\n5,2024-01-05\n';

test('bad records are set aside stage by stage, and are a frame', async () => {
  const warehouse = await withFrames(async (_, job, { dir }) => {
    const good = job.read
      .csv(dir.write('a.csv', DIRTY), {
        types: { n: 'int', day: 'string' },
        stageThreshold: 2,
        label: 'read',
      })
      .toTimestamp('day', { stageThreshold: 'unlimited', label: 'time' })
      .map((row) => (row.n === 5 ? (JSON.parse('{') as object) : row), {
        totalThreshold: 4,
        label: 'code',
      });
    await good.select('n').writeTo(T);
    await good.errors().writeTo('ns.errors');
  });
  expect(await warehouse.rows()).toEqual([[1]]);
  expect(await warehouse.rows('ns.errors')).toEqual([
    [
      'code',
      expect.stringMatching(/JSON.*thrown at messy-data.test.ts/),
      '{"n":5,"day":"2024-01-05T00:00:00+00:00"}',
    ],
    [
      'read',
      expect.stringMatching(/a\.csv, line 4, column 2: it has 1 field where the header has 2/),
      '3',
    ],
    ['read', 'The value "two" of n does not fit int', '{"n":"two","day":"2024-01-02"}'],
    ['time', 'The value "never" of day is no time in the format ISO 8601', '{"n":4,"day":"never"}'],
  ]);
  const counts = warehouse.details?.nodes.map(({ node, rows, badRecords }) => [
    node,
    rows,
    badRecords,
  ]);
  expect(counts?.slice(0, 3)).toEqual([
    ['read', 3, 2],
    ['time', 2, 1],
    ['code', 1, 1],
  ]);
});

test.for([
  [{ stageThreshold: 1 }, {}, /ReadCsv.*2 bad records, and its stageThreshold is 1/],
  [
    { stageThreshold: 2 },
    { totalThreshold: 2 },
    /ToTimestamp.*3 bad records up to here, and its totalThreshold is 2.*never/s,
  ],
  [{ stageThreshold: 2 }, {}, /ToTimestamp.*"never".*\{"n":4/s],
] as const)('beyond a threshold the run fails: %o, %o', async ([first, second, problem]) => {
  const failing = withFrames((_, job, { dir }) =>
    job.read
      .csv(dir.write('a.csv', DIRTY), { types: { n: 'int', day: 'string' }, ...first })
      .toTimestamp('day', second)
      .writeTo(T),
  );
  await expect(failing).rejects.toMatchObject(coded('BAD_RECORDS', problem));
});

test('a row that a filter has dropped is no bad record further on', async () => {
  await withFrames(async (of) => {
    const rows = of(...range(0, 5000).map((n) => ({ t: n % 2 ? `${n}` : 'word' })));
    expect(
      await rows
        .where("t <> 'word' OR hash(t) = 0")
        .applyMapping([{ from: 't', type: 'int' }])
        .where('t < 10')
        .count(),
    ).toBe(5);
  });
});

test('of values of several kinds, only those that are not of the declared type are bad', async () => {
  await withFrames(async (_, job, { dir }) => {
    const frame = job.read.json(dir.write('a.json', '{"m": [1]} {"m": 2}'), {
      types: { m: 'list<int>' },
      stageThreshold: 1,
    });
    expect(await frame.collect()).toEqual([{ m: [1] }]);
  });
});

test('broken lines of JSON are bad records, with their place', async () => {
  await withFrames(async (_, job, { dir }) => {
    const frame = job.read.json(dir.write('a.jsonl', '{"a": 1}\n{"a": oops}\n{"a": 3}\n'), {
      stageThreshold: 1,
    });
    expect(await sorted(frame)).toEqual([{ a: 1n }, { a: 3n }]);
    expect(await frame.errors().collect()).toMatchObject([
      {
        problem: expect.stringMatching(/a\.jsonl, line 2, column 7/) as string,
        record: '{"a": oops}',
      },
    ]);
  });
});
