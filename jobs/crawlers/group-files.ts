import { partitionOf } from '../../catalog/format/hive-folders.js';
import { groupBy } from '../../config/collections.js';
import { haveClash } from '../formats/describe-files.js';
import { named } from '../frame/values.js';
import type { FileShape } from './classify.js';
import { endingOf } from './file-kinds.js';
import { withSharedNames } from './headers.js';

/** Decides which files make a table. It reads nothing. */

export interface ShapedFile {
  /** Below the target. */
  readonly path: string;
  readonly bytes: number;
  /** Files that are alike share one object. */
  readonly shape: FileShape;
}

export interface FileGroup {
  /** A folder below the target, or the path of its only file. '' is the target itself. */
  readonly root: string;
  readonly files: readonly [ShapedFile, ...ShapedFile[]];
}

export interface GroupRules {
  readonly combineCompatible: boolean;
  readonly tableLevel?: number;
  /** The roots of earlier crawls' tables. One odd file does not split such a table into many. */
  readonly kept: ReadonlySet<string>;
}

/** Glue's. */
const SIMILAR_SHARE = 0.7;

const below = (root: string, path: string) => (root ? path.slice(root.length + 1) : path);

/** A file's folder below a table's, with a key and a value for each level. */
export function partitionBelow(root: string, path: string) {
  const folders = path === root ? [] : below(root, path).split('/').slice(0, -1);
  const pairs = folders.map(
    (folder, level) =>
      Object.entries(partitionOf(`${folder}/`))[0] ?? ([`partition_${level}`, folder] as const),
  );
  return {
    path: folders.join('/'),
    keys: pairs.map(([key]) => key),
    values: pairs.map(([, value]) => value),
  };
}

/** Files of one table are read in one way, and lie under the same keys. */
const layoutOf = (root: string, { path, shape }: ShapedFile) =>
  JSON.stringify([shape.classification, partitionBelow(root, path).keys]);

function areAlike(
  shapes: readonly FileShape[],
  isPartitioned: boolean,
  { combineCompatible }: GroupRules,
) {
  const aligned = withSharedNames(shapes).shapes;
  if (combineCompatible && !haveClash(aligned)) return true;
  const lists = aligned.map(({ fields }) => fields);
  const widest = lists.reduce((most, fields) => (fields.length > most.length ? fields : most));
  // Folders named key=value say that they are one table, so early files may have far fewer columns.
  return lists.every(
    (fields) =>
      fields.filter(({ name }) => named(widest, name)).length >=
      SIMILAR_SHARE * (isPartitioned ? fields : widest).length,
  );
}

/**
 * Partitions may differ in format, as when a feed has moved to Parquet. Two formats in one folder
 * may be copies of each other, and a file's ending must tell which it has.
 */
function mayMixFormats(root: string, files: FileGroup['files']): boolean {
  const keys = new Set(files.map(({ path }) => JSON.stringify(partitionBelow(root, path).keys)));
  const folderOf = ({ path }: ShapedFile) => partitionBelow(root, path).path;
  const agreeBy = (key: (file: ShapedFile) => string) =>
    [...groupBy(files, key).values()].every(([first, ...rest]) =>
      rest.every(({ shape }) => shape.format === first.shape.format),
    );
  return (
    keys.size === 1 &&
    folderOf(files[0]).includes('=') &&
    files.every(({ shape }) => shape.classification === shape.format) &&
    agreeBy(folderOf) &&
    agreeBy(({ path }) => endingOf(path))
  );
}

function isOneTable(root: string, files: FileGroup['files'], rules: GroupRules): boolean {
  const [first] = files;
  const isUniform = files.every((file) => layoutOf(root, file) === layoutOf(root, first));
  if (!isUniform && !mayMixFormats(root, files)) return false;
  const folders = new Set(files.map(({ path }) => partitionBelow(root, path).path.split('/')[0]));
  const [folder = ''] = folders;
  // A lone folder with a name is the table, not a partition of one.
  if (folders.size === 1 && !/^(\d|$)|=/.test(folder)) return false;
  const isPartitioned = partitionBelow(root, first.path).path.includes('=');
  return areAlike([...new Set(files.map(({ shape }) => shape))], isPartitioned, rules);
}

/** `passOver` gets the files that lie in a table's folder and cannot be part of it. */
export function groupFiles(
  all: readonly ShapedFile[],
  rules: GroupRules,
  passOver: (file: ShapedFile) => void,
): FileGroup[] {
  const forced = (root: string, files: FileGroup['files']): FileGroup => {
    if (isOneTable(root, files, rules)) return { root, files };
    const [most = files, ...others] = [
      ...groupBy(files, (file) => layoutOf(root, file)).values(),
    ].sort((a, b) => b.length - a.length);
    others.flat().forEach(passOver);
    return { root, files: most };
  };
  const visit = (root: string, level: number, files: FileGroup['files']): FileGroup[] => {
    if (files[0].path === root) return [{ root, files }];
    if (rules.kept.has(root) || level === rules.tableLevel) return [forced(root, files)];
    const holdsKept = [...rules.kept].some((other) => root === '' || other.startsWith(`${root}/`));
    if (rules.tableLevel === undefined && !holdsKept && isOneTable(root, files, rules))
      return [{ root, files }];
    const children = groupBy(files, ({ path }) => path.split('/', level + 1).join('/'));
    return [...children].flatMap(([child, own]) => visit(child, level + 1, own));
  };
  const [first, ...rest] = all;
  return first ? visit('', 0, [first, ...rest]) : [];
}
