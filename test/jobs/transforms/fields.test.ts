import { testRefusals, testRows } from './cases.js';

const PERSON = {
  id: 1,
  'a.b': 'dotted',
  name: { first: 'Jo', last: 'Li' },
  pets: [{ kind: 'cat', age: 3 }],
};

testRows([
  [
    'ApplyMapping renames, nests and converts',
    (of) =>
      of({ ...PERSON, n: '12', day: '2024/1/2' }).applyMapping([
        { from: 'name.first', to: 'who.given' },
        { from: '`a.b`', to: 'who.`x.y`' },
        ['n', 'int', 'n', 'long'],
        { from: 'day', type: 'date' },
        { from: 'pets', type: 'list<struct<kind: string, age: double>>' },
      ]),
    [
      {
        who: { given: 'Jo', 'x.y': 'dotted' },
        n: 12n,
        day: '2024-01-02',
        pets: [{ kind: 'cat', age: 3 }],
      },
    ],
  ],
  [
    'ApplyMapping goes by the real type, not a wrongly declared one',
    (of) => of({ n: 2n ** 40n }).applyMapping([['n', 'int', 'n', 'long']]),
    [{ n: 2n ** 40n }],
  ],
  [
    'SelectFields reaches into structs and lists',
    (of) => of(PERSON, { id: 2 }).selectFields(['pets[].age', 'NAME.last', 'a.b']),
    [
      { pets: [{ age: 3n }], name: { last: 'Li' }, 'a.b': 'dotted' },
      { pets: null, name: null, 'a.b': null },
    ],
  ],
  [
    'DropFields removes what it empties',
    (of) => of(PERSON).dropFields(['name.first', 'name.last', 'pets.kind', '`a.b`']),
    [{ id: 1n, pets: [{ age: 3n }] }],
  ],
  [
    'RenameField in place',
    (of) => of(PERSON).renameField({ from: 'pets.kind', to: 'pets.sort' }).select('pets'),
    [{ pets: [{ sort: 'cat', age: 3n }] }],
  ],
  [
    'RenameField to another parent',
    (of) =>
      of(PERSON)
        .renameField({ from: 'id', to: 'name.id' })
        .renameField({ from: 'name.last', to: 'last' })
        .drop('pets', 'a.b'),
    [{ name: { first: 'Jo', id: 1n }, last: 'Li' }],
  ],
  ['RenameFields swaps', (of) => of({ a: 1, b: 2 }).rename({ a: 'b', b: 'a' }), [{ b: 1n, a: 2n }]],
  [
    'SplitFields',
    (of) => {
      const parts = of(PERSON).splitFields(['name.first'], { keep: ['id'] });
      return parts.get('selected').join(parts.get('rest').select('id', 'name'), ['id']);
    },
    [{ id: 1n, name: { first: 'Jo' }, right_name: { last: 'Li' } }],
  ],
  [
    'Flatten',
    (of) => of({ a: { b: { c: 1 }, l: [1] } }).flatten({ separator: '_' }),
    [{ a_b_c: 1n, a_l: [1n] }],
  ],
  [
    'Flatten one level',
    (of) => of({ a: { b: { c: 1 } } }).flatten({ levels: 1 }),
    [{ 'a.b': { c: 1n } }],
  ],
]);

testRefusals([
  [
    'a missing field',
    (of) => of(PERSON).selectFields(['name.middle']),
    /no field name.middle; name has first, last/,
  ],
  [
    'a value inside a list',
    (of) => of(PERSON).applyMapping([{ from: 'pets.age' }]),
    /lies in the list pets; explode/,
  ],
  ['one name twice', (of) => of({ a: 1, b: 2 }).rename({ a: 'B' }), /Two columns would be named/],
  [
    'an unknown option',
    (of) => of({ k: 1 }).flatten({ deep: true } as object),
    /Flatten at .*Unrecognized key: "deep"/,
  ],
]);
