import { expect, onTestFinished, test } from 'vitest';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { matchLines } from '../../jobs/formats/match-lines.js';
import { readCsv } from '../../jobs/formats/csv/read-csv.js';
import { doubleForm } from '../../jobs/formats/typing/number-styles.js';
import { PLAIN_READINGS } from '../../jobs/formats/typing/readings.js';
import { Random, seedsToRun } from '../support/random.js';
import { Scratch } from '../support/scratch.js';
import { range, TestWarehouse } from '../support/warehouse.js';

const signal = new AbortController().signal;

test.for(seedsToRun(4))('threads check every line, and each whole (SEED=%i)', async (seed) => {
  const [random, dir] = [new Random(seed), new Scratch()];
  onTestFinished(() => dir.remove());
  // Part of a line never matches, and neither does the line above the start.
  const lengths = seed % 2 === 0 ? [0, 1, 3, 30_000] : [1];
  const lines = range(0, 9).map(() => `<${'x'.repeat(random.pick(lengths))}>`);
  const matches = (all: string[]) => {
    const ranges = [all.slice(0, 2), all.slice(2)].map((some, index) => {
      const text = `head\n${some.join('\n')}${random.pick(['', '\n'])}`;
      const path = dir.write(`${index}`, text);
      return { path, start: 5, end: text.length, pattern: String.raw`<x*>\n` };
    });
    return matchLines(ranges, { threads: 3, signal }, 1);
  };
  expect(await matches(lines)).toBe(true);
  for (const [index, line] of lines.entries())
    expect(await matches(lines.with(index, line.replace('>', '!'))), `${index}`).toBe(false);
});

const PIECES: Record<string, string[]> = {
  BOOLEAN: ['true', 'FALSE', 'True', 't', '1'],
  BIGINT: ['-', '0', '1', '9223372036', '854775807', '854775808', '.', 'e', '_', 'x'],
  DOUBLE: ['-', '0', '0.', '1', '.', '9007199', '254740993', '00000000', 'e', 'e-', '99'],
  DATE: ['2024-', '0024-', '02-', '2-', '29', '30', '02-28'],
  TIMESTAMP: [
    '2024-02-29 ',
    '2024-02-29T10:00:00',
    '24:00:00',
    '23:59:60',
    '.',
    '123456',
    '7',
    'Z',
  ],
};

const plainForms = PLAIN_READINGS.map((reading) =>
  reading.type === 'DOUBLE'
    ? { ...reading, plainForm: doubleForm(String.raw`(?:\.\d+)?`, false) }
    : reading,
);

test.for(plainForms.filter(({ plainForm }) => plainForm))(
  'a text in the plain form of $type fits it, or cannot be cast',
  async (reading) => {
    const { engine } = await TestWarehouse.open();
    const [random, pieces] = [new Random(1), PIECES[reading.type] ?? []];
    const form = new RegExp(`^(?:${reading.plainForm})$`);
    const made = range(0, 50_000).map(() =>
      range(0, 1 + random.below(6))
        .map(() => random.pick(pieces))
        .join(''),
    );
    const plain = [...new Set(made)].filter((text) => form.test(text));
    expect(plain.length).toBeGreaterThan(1);
    expect(
      await engine.rows(`SELECT x FROM unnest([${plain.map(quoteString).join()}]) t(x)
        WHERE TRY_CAST(x AS ${reading.type}) IS NOT NULL AND NOT ${reading.fits('x')}`),
    ).toEqual([]);
  },
);

const HEADER = 'flag,n,x,day,at,text';
const USUAL = ['true', '12', '1.5', '2024-02-29', '2024-02-29 10:00:00', 'a'];

/** The types and values of the last rows, when types are guessed and when they are proved first. */
async function readBothWays(warehouse: TestWarehouse, last: string) {
  const { engine } = warehouse;
  const text = [HEADER, ...range(0, 2100).map(() => USUAL.join()), last].join('\n');
  const files = [{ name: 'a.csv', path: warehouse.dir.write('a.csv', text) }];
  const read = async (guess: boolean) => {
    const { sql } = await readCsv({ engine, files, options: {}, guess, note: () => undefined });
    const rows = await engine.rows(`SELECT typeof(COLUMNS(*)), COLUMNS(*)::VARCHAR FROM (${sql})`);
    return { isParsed: sql.includes("c1: 'BIGINT'"), rows: rows.slice(2099) };
  };
  return { quick: await read(true).catch(() => undefined), careful: (await read(false)).rows };
}

test('the engine parses plain lines to the values that their texts have', async () => {
  const lines = [
    'FALSE,-9223372036854775808,0.3000000000004,1000-01-01,2024-02-29T23:59:59.999999,"a,""b"""',
    '"True","0","-0.0","2024-01-01","2024-01-01 00:00:00.5",é',
    'false,,1.234567e-07,,,""',
    ',,,,, ',
    '',
    ',,,,,b',
  ];
  const { quick, careful } = await readBothWays(await TestWarehouse.open(), lines.join('\n'));
  expect(quick).toEqual({ isParsed: true, rows: careful });
  expect(careful).toHaveLength(5);
});

test('a file too wide for a pattern is checked as it is read', async () => {
  const { engine, dir } = await TestWarehouse.open();
  const lines = [range(0, 250).map((index) => `c${index}`), range(0, 250).map(() => 0.1 + 0.2)];
  const files = [{ name: 'a.csv', path: dir.write('a.csv', lines.join('\n')) }];
  const { sql } = await readCsv({ engine, files, options: {}, guess: true, note: () => undefined });
  expect(sql).toContain("c149: 'VARCHAR'");
  expect(await engine.rows(`SELECT c149 FROM (${sql})`)).toEqual([[0.1 + 0.2]]);
});

test("what the engine's parser would change is never left to it", async () => {
  const warehouse = await TestWarehouse.open();
  const odd = [
    ['1'],
    ['007', '1.5', '1_000', '0x1F', '9223372036854775808'],
    [
      '01.5',
      '9007199254740993',
      '0.12345678901234567891',
      '1e-400',
      'inf',
      '99999999999999.99',
      '1.50',
      '12E3',
    ],
    ['epoch', '2024-02-29 10:00:00', '2023-02-29'],
    ['2024-02-29 10:00:00+02', '2024-02-29 10:00:00.1234567'],
  ].flatMap((texts, index) => texts.map((text) => USUAL.with(index, text).join()));
  for (const line of odd) expect((await readBothWays(warehouse, line)).quick, line).toBeUndefined();
  for (const line of [HEADER, USUAL.with(5, '"two\nlines"').join()]) {
    const { quick, careful } = await readBothWays(warehouse, line);
    expect(quick).toEqual({ isParsed: false, rows: careful });
  }
});
