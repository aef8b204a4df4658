import { expect, test } from 'vitest';
import { type Of, sorted, withFrames } from '../support/frames.js';
import { coded, T, TestWarehouse } from '../support/warehouse.js';

const hoursAgo = (hours: number) => new Date(Date.now() - hours * 3_600_000);

const orders = (of: Of) =>
  of(
    { id: 1, who: 'ann', n: 2, code: '12', at: hoursAgo(1) },
    { id: 2, who: 'bo', n: 4, code: '3', at: hoursAgo(2) },
    { id: 3, who: 'bo', n: 4, code: 'x', at: hoursAgo(3) },
    { id: 4, who: null, n: 6, code: '', at: hoursAgo(50) },
  );

/** The rule, whether it passes, its metric, and the rows that it fails. */
const RULES: [string, boolean, number, number[]?][] = [
  ['RowCount = 4', true, 4],
  ['RowCount between 4 and 9', false, 4],
  ['RowCount not between 4 and 9 where "n > 2"', true, 3],
  ['ColumnCount >= 5', true, 5],
  ['ColumnExists "nope"', false, 0],
  ['IsComplete "who"', false, 0.75, [4]],
  ['IsComplete "who" where "id < 4"', true, 1, []],
  ['IsComplete "who" with threshold > 0.7', true, 0.75, [4]],
  ['Completeness "who" > 0.7', true, 0.75, [4]],
  ['IsUnique "n"', false, 0.5, [2, 3]],
  ['Uniqueness "who" "id" = 1.0', true, 1, []],
  ['IsPrimaryKey "id"', true, 1, []],
  ['IsPrimaryKey "who" "id"', false, 0.75, [4]],
  ['ColumnValues "n" between 2 and 7', false, 0.75, [1]],
  ['ColumnValues "n" <= 4 with threshold >= 0.75', true, 0.75, [4]],
  ['ColumnValues "n" in ["2", "3.9"]', false, 0.25, [2, 3, 4]],
  ['ColumnValues "who" in ["ann", "bo"]', false, 0.75, [4]],
  ['ColumnValues "who" in ["ann", "bo", NULL]', true, 1, []],
  ['ColumnValues "who" not in ["bo"]', false, 0.5, [2, 3]],
  ['ColumnValues "code" != EMPTY', false, 0.75, [4]],
  ['ColumnValues "code" > 5', false, 0.25, [2, 3, 4]],
  ['ColumnValues "code" matches "\\d+"', false, 0.5, [3, 4]],
  ['ColumnValues "at" > (now() - 2 days)', false, 0.75, [4]],
  ['ColumnValues "who" != "it\'s \\"x\\""', true, 1, []],
  ['ColumnLength "who" >= 2', false, 0.75, [4]],
  ['ColumnDataType "code" = "Integer" with threshold > 0.5', false, 0.5, [3, 4]],
  ['Mean "n" = 4', true, 4],
  ['Sum "n" < 16', false, 16],
  ['StandardDeviation "n" between 1.4 and 1.5', true, Math.SQRT2],
  ['DistinctValuesCount "n" = 3', true, 3],
  ['DataFreshness "at" <= 24 hours', false, 0.75, [4]],
  ['ReferentialIntegrity "who" "people.name" >= 0.5', true, 0.5, [1, 4]],
  ['ReferentialIntegrity "id,n" "ns.t.{id,n}" = 1', false, 0.25, [2, 3, 4]],
  ['CustomSql "select max(n) from primary" > 5', true, 6],
  ['CustomSql "select max(n) from primary" = 4 where "id < 4"', true, 4],
  ['CustomSql "select id from primary where n = 4" with threshold > 0.4', true, 0.5, [1, 4]],
  ['(IsComplete "who") or (ColumnValues "n" > 2)', false, 0.75, []],
  ['(RowCount > 9) or ((IsUnique "id") and (Mean "n" > 0))', true, 4],
];

test('nulls are neither duplicates nor values of a type, but they are no keys', async () => {
  await withFrames(async (of) => {
    const rules = `Rules = [ ColumnDataType "code" = "Integer" with threshold > 0.4, IsUnique "code",
      Uniqueness "code" = 1, Uniqueness "code" "n" = 1, IsPrimaryKey "code" ]`;
    const outcomes = await of(...['x', 'y', null, null].map((code) => ({ code, n: 1 })))
      .evaluateDataQuality(rules, { onFailure: 'continue' })
      .get('ruleOutcomes')
      .as<{ outcome: string; metrics: string; failed_rows: bigint }>()
      .collect();
    const found = outcomes.map(({ outcome, metrics, failed_rows: failed }) => [
      outcome,
      Object.values(JSON.parse(metrics) as object),
      failed,
    ]);
    expect(found).toEqual([
      ['failed', [0], 2n],
      ['passed', [1], 0n],
      ['passed', [1], 0n],
      ['failed', [0.5], 2n],
      ['failed', [0.5], 2n],
    ]);
  });
});

test('each rule has its outcome, its metric and the rows that fail it', async () => {
  const warehouse = await withFrames(async (of, job) => {
    await job.sql('SELECT 1::BIGINT AS id, 2::BIGINT AS n').writeTo(T);
    const rules = `Rules = [ # all of them\n${RULES.map(([rule]) => rule).join(',\n')} ]`;
    const results = orders(of).evaluateDataQuality(rules, {
      onFailure: 'continue',
      references: { people: of({ name: 'bo' }, { name: null }) },
    });
    const rows = await results
      .get('rowOutcomes')
      .as<{ id: bigint; failed_rules: string[] }>()
      .orderBy('id')
      .collect();
    const outcomes = await results
      .get('ruleOutcomes')
      .as<{ rule: string; outcome: string; metrics: string; failed_rows: bigint | null }>()
      .collect();
    const found = outcomes.map(({ rule, outcome, metrics, failed_rows: failed }) => [
      rule,
      outcome === 'passed',
      Object.values(JSON.parse(metrics) as object)[0] as number,
      ...(failed === null
        ? []
        : [rows.filter((row) => row.failed_rules.includes(rule)).map(({ id }) => Number(id))]),
    ]);
    expect(found).toEqual(RULES);
  });
  expect(warehouse.details?.quality).toHaveLength(RULES.length);
});

test.for([
  ['ReferentialIntegrity "k" "other.k" = 0', "'1.5'", '2'],
  ['ReferentialIntegrity "k" "other.k" = 0', '2', "'word'"],
  ['ReferentialIntegrity "k" "other.k" = 1', "'2'", '2'],
  ['ReferentialIntegrity "k" "other.k" = 0', '9007199254740993', '9007199254740992::DOUBLE'],
  ['ReferentialIntegrity "k" "other.k" = 1', '1.1::DOUBLE', '1.1::DECIMAL(38, 18)'],
  ['ReferentialIntegrity "k" "other.k" = 0', '1.1::DOUBLE', '1.100000000000000001'],
  ['ColumnValues "k" < "2024-01-01 10:00:00"', "DATE '2024-01-01'", '0'],
  ['ColumnValues "k" in ["2024-01-01"]', "DATE '2024-01-01'", '0'],
] as const)('%s holds of %s, where the other has %s', async ([rule, own, other]) => {
  const warehouse = await withFrames((_, job) => {
    const references = { other: job.sql(`SELECT ${other} AS k`) };
    job.sql(`SELECT ${own} AS k`).evaluateDataQuality(`Rules = [ ${rule} ]`, { references });
  });
  expect(warehouse.details?.quality).toMatchObject([{ outcome: 'passed' }]);
});

test('a mean that is NaN meets no condition', async () => {
  const failing = withFrames((of) =>
    of({ n: 1.5 }, { n: NaN }).evaluateDataQuality('Rules = [ Mean "n" > 100 ]'),
  );
  await expect(failing).rejects.toMatchObject(coded('QUALITY_FAILED', /Mean.n is NaN/));
});

test('rows that fail can be routed aside', async () => {
  await withFrames(async (of) => {
    const results = orders(of).evaluateDataQuality(
      'Rules = [ IsComplete "who", ColumnValues "n" > 2, RowCount > 9 ]',
      { onFailure: 'continue' },
    );
    expect(await sorted(results.get('passed').select('id'))).toEqual([{ id: 2n }, { id: 3n }]);
    expect(await sorted(results.get('failed').select('id', 'failed_rules'))).toEqual([
      { id: 1n, failed_rules: ['ColumnValues "n" > 2'] },
      { id: 4n, failed_rules: ['IsComplete "who"'] },
    ]);
  });
});

test('a failed rule stops the commit, even if nothing reads its frames, and is kept with the run', async () => {
  const warehouse = await TestWarehouse.with('id int');
  const failing = warehouse.job(async (job) => {
    const rows = job.sql('FROM (VALUES (1), (1)) t(id)');
    await rows.writeTo(T);
    rows.evaluateDataQuality('Rules = [ RowCount > 0, IsUnique "id" ]');
  });
  await expect(failing).rejects.toMatchObject(
    coded(
      'QUALITY_FAILED',
      /IsUnique "id": IsUnique.id is 0: it fails on 2 rows\s+such as \{"id":1\}/,
    ),
  );
  expect([await warehouse.ids(), warehouse.details?.quality.map(({ outcome }) => outcome)]).toEqual(
    [[], ['passed', 'failed']],
  );
});

test.for([
  [
    'Rules = [\n  IsComplete id ]',
    /line 2, column 14 of the rules, expected a text in double quotes but found "id"/,
  ],
  ['Rules = [ Entropy "n" > 1 ]', /expected one of the rules RowCount/],
  ['Rules = [ Mean "n" ]', /expected a condition/],
  ['Rules = [ IsComplete "nope" ]', /In the rule IsComplete "nope": There is no field nope/],
  ['Rules = [ Mean "who" > 1 ]', /In the rule Mean "who" > 1/],
] as const)('%s is refused', async ([rules, problem]) => {
  await expect(withFrames((of) => orders(of).evaluateDataQuality(rules))).rejects.toThrow(problem);
});

test('a threshold that can have no effect is noted', async () => {
  const idle = ['Mean "n" = 1', 'RowCount = 1', 'Completeness "n" > 0.5', 'ColumnExists "n"'];
  const rules = [...idle, 'IsComplete "n"', 'ColumnValues "n" = 1'].map(
    (rule) => `${rule} with threshold > 0.5`,
  );
  const warehouse = await TestWarehouse.open();
  const { notes } = await warehouse.job((job) =>
    job.sql('SELECT 1 AS n').evaluateDataQuality(`Rules = [${rules.join()}]`).get('rows').count(),
  );
  expect(notes?.slice(0, -1)).toEqual(
    idle.map((rule) => expect.stringMatching(`${rule} .* has no effect`) as string),
  );
});
