import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { checkGraph, parseGraph } from '../../jobs/graph/graph.js';
import { jsonSchemaOf, NODE_TYPES } from '../../jobs/graph/node-types.js';
import { toScript } from '../../jobs/graph/to-script.js';

const READ = { id: 'in', type: 'ReadCsv', paths: 'a.csv' };
const yaml = (...nodes: object[]) => stringify({ nodes: [READ, ...nodes] });
const node = (type: string, options: object = {}) => ({ id: 'x', type, input: 'in', ...options });

test.for<[object[], RegExp]>([
  [[node('Nope')], /^6:11 x There is no type Nope/],
  [[node('Filter')], /^5:5 x condition is missing/],
  [
    [node('Filter', { condition: 'a', limit: 1 })],
    /^9:12 x There is no option limit; Filter has condition/,
  ],
  [[node('Limit', { count: 'ten' })], /^8:12 x count: .*expected number/],
  [
    [node('ApplyMapping', { mappings: [{ from: 'a', type: 'lung' }] })],
    /x mappings.0.*"lung" is not an Iceberg type/,
  ],
  [[node('Flatten', { input: 'out' })], /^7:12 x There is no node out/],
  [[node('Join', { keys: ['a'] })], /x Join takes 2 inputs, not 1/],
  [
    [node('Flatten', { input: 'y' }), node('Flatten', { id: 'y', input: 'x' })],
    /depends on itself: x ← y ← x/,
  ],
  [[{ ...READ }], /Another node has this id/],
  [
    [node('SplitRows', { condition: 'a' }), node('Flatten', { id: 'y', input: 'x' })],
    /y x gives several frames; write x.matching/,
  ],
  [
    [node('ConditionalRouter', { groups: { a: 'a' } }), node('Flatten', { id: 'y', input: 'x.b' })],
    /x has no frame b; it has a, default/,
  ],
  [
    [node('WriteTable', { table: 'a.b' }), node('Flatten', { id: 'y', input: 'x' })],
    /x is a target/,
  ],
  [[node('Map', { function: '(row) => {' })], /function does not compile/],
  [[node('Filter', { condition: "a = '${city}'" })], /an argument inside quotes/],
  [[node('Filter', { condition: 'true -- ${city}' })], /an argument inside quotes/],
  [
    [node('EvaluateDataQuality', { rules: 'Rules = [ RowCount ]' })],
    /x rules: At line 1, column 20/,
  ],
])('%j is refused at its node and line', ([nodes, expected]) => {
  const { graph, problems } = checkGraph(yaml(...nodes));
  expect(graph).toBeUndefined();
  expect(
    problems.map(({ line, column, node: id, problem }) => `${line}:${column} ${id} ${problem}`),
  ).toEqual([expect.stringMatching(expected)]);
});

test('what is no graph at all is refused with its place', () => {
  expect(() => parseGraph('nodes:\n  - id: [', 'g.yaml')).toThrow(/^g\.yaml:2:/);
  expect(() => parseGraph('{"nodes": [{"type": "Flatten"}]}', 'g.json')).toThrow(
    /^g\.json:1:12: id/,
  );
});

test('a graph becomes the script that one would write', () => {
  const source = yaml(
    node('WriteTable', { id: 'out', input: 'big-ones.matching', table: '${table}' }),
    node('SplitRows', { id: 'big-ones', condition: 'n > ${least} AND t <> `$${not}`' }),
  );
  expect(toScript(parseGraph(source, 'g.yaml'))).toBe(`import { defineJob, sql } from 'firn';

export default defineJob(async (job) => {
  const _in = job.read.csv('a.csv', { label: 'in' });
  const bigOnes = _in.splitRows({
    condition: sql\`n > \${job.arg('least')} AND t <> \\\`\\\${not}\\\`\`,
    label: 'big-ones',
  });
  await bigOnes.get('matching').writeTo(job.arg('table'), { label: 'out' });
});
`);
});

test('every type of node has a description and a schema for forms', () => {
  for (const type of NODE_TYPES.values()) {
    expect(type.description).toMatch(/^[A-Z].{10}/);
    expect(Object.keys(jsonSchemaOf(type).properties ?? {})).toEqual(
      Object.keys(type.options.shape),
    );
    expect(
      Object.keys(type.options.shape).filter((name) =>
        /^(id|type|input|position|label)$/.test(name),
      ),
    ).toEqual([]);
  }
});

test("an argument in a connection's condition is left for the connection to place", () => {
  const source = yaml({
    id: 'x',
    type: 'ReadConnection',
    connection: 'c',
    query: '${all}',
    where: "a = '${a}'",
  });
  const script = toScript(parseGraph(source, 'g.yaml'));
  expect(script).toContain("query: job.arg('all')");
  expect(script).toContain("where: sql.remote`a = '${job.arg('a')}'`");
  expect(script).toContain('{ defineJob, sql }');
});

test('a whole number that a double would change is refused, and one that it keeps is not', () => {
  const problemsWith = (value: bigint) =>
    checkGraph(yaml(node('FillMissingValues', { path: 'a', value }))).problems;
  expect(problemsWith(2n ** 53n + 1n)).toMatchObject([
    { line: 9, problem: '9007199254740993 would be rounded; put it in quotes' },
  ]);
  expect(problemsWith(-(2n ** 63n))).toEqual([]);
});
