import { statSync } from 'node:fs';
import { pathList, quoteString } from '../../../catalog/engine/sql-text.js';
import { groupBy } from '../../../config/collections.js';
import { FirnError, hasCode } from '../../../config/errors.js';
import { counted } from '../../../config/report.js';
import { MAX_RECORD_BYTES, refuseLongLines, TOO_LONG } from '../long-lines.js';
import { type FileRows, NoRecords, perFileSql, type ReadRequest } from '../reader.js';
import { reading, type SourceFile } from '../source-file.js';
import { optionText } from '../source-options.js';
import { openText, type TextFile } from '../text-file.js';
import { exactJsonSql } from './exact-numbers.js';
import { findLine, withoutFaults } from './faults.js';
import { readPlainRecords } from './plain-records.js';
import { noteRepeatedKey } from './repeated-keys.js';
import { DIALECT } from './spelled-dates.js';
import { type Structure, structureOf } from './structure.js';
import { typeJson } from './typed-json.js';

/** A query with each document as `v`, and the place of its file as `file`. */
function documentsSql(files: readonly TextFile[], jsonPath?: string, value = 'json'): string {
  // A path counts from the whole document.
  const isArray = ({ head }: TextFile) => !jsonPath && head.trimStart().startsWith('[');
  const alike = groupBy(files.entries(), ([, file]) => isArray(file));
  const documents = [...alike.values()].map((same) => {
    const [[, first]] = same;
    const largest = same.reduce(
      (most, [, { path }]) => Math.max(most, jsonPath ? statSync(path).size + 1 : 0),
      MAX_RECORD_BYTES,
    );
    return `SELECT ${value} AS v, ${perFileSql(same.map(([index]) => index))} AS file
      FROM read_json_objects(${pathList(same.map(([, { path }]) => path))}, hive_partitioning = false,
        format = '${isArray(first) ? 'array' : 'unstructured'}', maximum_object_size = ${largest},
        compression = 'uncompressed')`;
  });
  return documents.join('\nUNION ALL ');
}

/** The same for each record. */
function recordsSql(
  files: readonly TextFile[],
  jsonPath?: string,
  value = exactJsonSql('json'),
): string {
  const all = documentsSql(files, jsonPath, value);
  if (!jsonPath) return all;
  const found = `json_extract(v, ${quoteString(jsonPath)})`;
  const matches = `SELECT ${jsonPath.includes('*') ? `unnest(${found})` : found} AS v, file FROM (${all})`;
  return `SELECT unnest(CASE WHEN json_type(v) = 'ARRAY' THEN v::JSON[] ELSE [v] END) AS v, file
    FROM (${matches}) WHERE json_type(v) <> 'NULL'`;
}

function requireObjects(structure: Structure, { files, options }: ReadRequest): void {
  if (structure.kind === 'struct') return;
  const names =
    files.length > 3
      ? `${files[0]?.name} and the others`
      : files.map(({ name }) => name).join(', ');
  if (/^(null|bare)$/.test(structure.kind) && !options.jsonPath)
    throw new NoRecords(`${names} is empty`);
  const what = /^(null|bare)$/.test(structure.kind)
    ? `has nothing at ${options.jsonPath}`
    : 'holds values that are not objects';
  throw new FirnError('INVALID_INPUT', `${names} ${what}`);
}

/** One object around a list of records is how most web services answer. */
function noteWrapper(structure: Structure, { note, options }: ReadRequest): void {
  const lists =
    structure.kind === 'struct'
      ? structure.members.filter(([, each]) => each.kind === 'list' && each.item.kind === 'struct')
      : [];
  const [only, ...others] = lists;
  if (!only || others.length > 0 || options.jsonPath) return;
  note(
    `The file is one record. For a row from each item of ${only[0]}, pass ${optionText('jsonPath', `$.${only[0]}`)}`,
  );
}

/** An empty list is an answer with no records. A document without the list may be an error's. */
async function noteMissingPath(
  { engine, note }: ReadRequest,
  files: readonly TextFile[],
  jsonPath: string,
): Promise<boolean> {
  const at = (path: string) => `json_extract(v, ${quoteString(path)})`;
  const lacks = jsonPath.includes('*')
    ? `len(${at(jsonPath)}) = 0 AND coalesce(${at(jsonPath.replace(/(\.+|\[)\*.*/s, ''))}::VARCHAR, '') NOT IN ('[]', '{}')`
    : `coalesce(json_type(${at(jsonPath)}), 'NULL') = 'NULL'`;
  const [[count, first] = []] = await engine.rows(
    `SELECT count(*), min(file) FROM (${documentsSql(files, jsonPath)}) WHERE ${lacks}`,
  );
  if (count)
    note(
      `${counted(Number(count), 'document')} had nothing at ${jsonPath} and gave no rows, the first in ${files[Number(first)]?.name}`,
    );
  return Boolean(count);
}

interface JsonOrigin {
  readonly byPeople?: boolean;
  readonly trustsHints?: boolean;
  /** What Firn has written from objects of its own cannot. */
  readonly mayRepeatKeys?: boolean;
  /** Some of the records, which between them have the structure and the repeated keys of all. */
  readonly sample?: SourceFile;
}

/** A value is sought right after its key first, since others of its line may be the same. */
const locator =
  (files: readonly TextFile[]): FileRows['locate'] =>
  async (column, value) => {
    const key =
      column
        .replace(/(\.(element|key|value))+$/, '')
        .split('.')
        .at(-1) ?? '';
    const [named, spelled] = [
      JSON.stringify(key).toLowerCase(),
      JSON.stringify(value).slice(1, -1),
    ];
    const afterKey = (line: string) => line.toLowerCase().split(named).slice(1);
    const begins = (text: string) =>
      text.replace(/^\s*:\s*"?/, '').startsWith(spelled.toLowerCase());
    const isList = /\.(element|key|value)$/.test(column);
    return findLine(files, (line) =>
      isList ? line.includes(spelled) : afterKey(line).some(begins),
    );
  };

async function readOpen(request: ReadRequest, files: readonly TextFile[], origin: JsonOrigin) {
  const { engine, options, fileIndex, declared = [], hints = [] } = request;
  const { byPeople = true, trustsHints = false, mayRepeatKeys = byPeople, sample } = origin;
  const telling = sample ? [await openText(sample, engine.scratchPath('text'))] : files;
  const found = await structureOf(engine, recordsSql(telling, options.jsonPath));
  const known = declared.length > 0 ? declared : hints;
  const lacksPath = options.jsonPath && (await noteMissingPath(request, files, options.jsonPath));
  const structure: Structure =
    /^(null|bare)$/.test(found.kind) &&
    known.length > 0 &&
    (!options.jsonPath || (request.mayBeEmpty && !lacksPath))
      ? { kind: 'struct', members: known.map(({ name }) => [name, { kind: 'null' }]) }
      : found;
  requireObjects(structure, request);
  if (mayRepeatKeys)
    await noteRepeatedKey(
      engine,
      recordsSql(telling, options.jsonPath, 'json'),
      found,
      request.note,
    );

  const records = `SELECT * FROM (${recordsSql(files, options.jsonPath)}) WHERE v <> 'null'`;
  const [own, hint] = [declared, hints].map((fields) => ({ kind: 'struct' as const, fields }));
  const lineWith = (texts: readonly string[], file?: number) =>
    findLine(
      files.filter((_, index) => index === (file ?? index)),
      (line) => texts.every((text) => line.includes(text)),
    );
  const typing = {
    ...options,
    choices: request.choices,
    texts: request.texts,
    declared: own,
    hint,
    trustsHints,
    spellsDates: byPeople,
    files: { ...request, lineWith },
  };
  const typed = await typeJson(engine, records, typing, structure);
  const [[first] = []] = await engine.rows(`SELECT count(*) FROM (${records} LIMIT 2)`);
  if (first === 1n && declared.length === 0) noteWrapper(structure, request);
  const parsed = `SELECT ${typed.parse('v')} AS parsed, file FROM (${records})`;
  const sql = `SELECT unnest(${typed.convert('parsed')})${fileIndex ? `, file AS ${fileIndex}` : ''} FROM (${parsed})`;
  return { sql, structure, conventions: typed.conventions };
}

async function refuseLongRecord(
  files: readonly TextFile[],
  { problem }: FirnError,
): Promise<never> {
  const file = files.find(({ path }) => problem.includes(path));
  if (file && !file.head.trimStart().startsWith('[')) await refuseLongLines(file);
  const remedy = `If it holds a list of records, pass ${optionText('jsonPath')}`;
  throw new FirnError(
    'INVALID_INPUT',
    `A value in ${file?.name ?? 'the files'} ${TOO_LONG}. ${remedy}`,
  );
}

/** Objects, one after another or in one array. All of them decide the columns. */
export async function readJson(request: ReadRequest, origin: JsonOrigin = {}): Promise<FileRows> {
  const { engine, options, note } = request;
  const open = async (isSuspect: boolean) => {
    const files: TextFile[] = [];
    for (const file of request.files)
      files.push(await openText(file, engine.scratchPath('text'), options.encoding, { isSuspect }));
    for (const file of files) if (file.note) note(file.note);
    return files;
  };
  let files = await open(false);
  const readSample = (sample: TextFile) =>
    readOpen(
      { engine, files: [sample], options, texts: request.texts, note: () => undefined },
      [sample],
      {},
    );
  const plain =
    origin.byPeople === false ? undefined : await readPlainRecords(request, files, readSample);
  const rows =
    plain ??
    (await readOpen(request, files, origin).catch(async (error: unknown) => {
      if (!hasCode(error, 'QUERY_FAILED', 'STORAGE_FAILED')) throw error;
      if (error.problem.includes('maximum_object_size')) await refuseLongRecord(files, error);
      files = await open(true);
      const clean: TextFile[] = [];
      for (const file of files)
        clean.push(
          await reading(file, () => withoutFaults(file, engine.scratchPath('clean'), request)),
        );
      return readOpen(request, clean, { ...origin, sample: undefined });
    }));
  return { ...rows, locate: locator(files), dialect: DIALECT };
}
