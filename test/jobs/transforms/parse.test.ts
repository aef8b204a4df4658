import { testRows } from './cases.js';

const DYNAMO = [
  {
    Item: {
      id: { N: '1' },
      tags: { SS: ['x'] },
      at: { M: { lat: { N: '1.5' }, on: { BOOL: true } } },
      any: { L: [{ S: 'a' }, { N: '2' }] },
    },
  },
  { Item: { id: { N: '9007199254740993' }, at: { NULL: true } } },
];

testRows([
  [
    'Unbox JSON',
    (of) =>
      of({ s: { t: '{"a": 3, "b": [1.5]}' } }, { s: { t: '{"a": "x"}' } }, { s: { t: '' } }).unbox(
        's.t',
      ),
    [{ s: { t: null } }, { s: { t: { a: 'x', b: null } } }, { s: { t: { a: 3n, b: [1.5] } } }],
  ],
  [
    'Unbox CSV',
    (of) =>
      of({ t: '1|"a|""b"""|007', a: 0 }, { t: '2||1', a: 0 }, { a: 1 }).unbox('t', {
        format: 'csv',
        delimiter: '|',
        columns: ['a', 'b', 'c'],
      }),
    [
      { t: null, a: 1n },
      { t: { a: 1n, b: 'a|"b"', c: '007' }, a: 0n },
      { t: { a: 2n, b: null, c: '1' }, a: 0n },
    ],
  ],
  [
    'ParseJson',
    (of) => of({ t: '[9007199254740993]' }).parseJson('t', { name: 'list' }),
    [{ t: '[9007199254740993]', list: [9007199254740993n] }],
  ],
  [
    'ExtractJsonPath',
    (of) =>
      of({ t: '{"a": [{"p": 1}, {"p": 2}]}' })
        .extractJsonPath({
          path: 't',
          columns: { first: '$.a[0].p', all: '$.a[*].p', none: '$.z' },
        })
        .drop('t'),
    [{ first: 1n, all: [1n, 2n], none: null }],
  ],
  [
    'SimplifyDynamoDbJson',
    (of) => of(...DYNAMO).simplifyDynamoDbJson(),
    [
      { id: 1n, tags: ['x'], at: { lat: 1.5, on: true }, any: ['a', 2n] },
      { id: 9007199254740993n, tags: null, at: null, any: null },
    ],
  ],
  [
    'UnnestDynamoDbJson',
    (of) =>
      of(...DYNAMO)
        .unnestDynamoDbJson()
        .select('id', 'at.lat'),
    [
      { id: 1n, 'at.lat': 1.5 },
      { id: 9007199254740993n, 'at.lat': null },
    ],
  ],
]);
