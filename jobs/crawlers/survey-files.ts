import { isInside } from '../../catalog/storage/location.js';
import type { FileInfo, Storage } from '../../catalog/storage/storage.js';
import { watchFiles } from '../../catalog/storage/watch-files.js';
import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import { isMetadataFile } from '../../catalog/table/write/file-names.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { isData } from '../formats/local-files.js';
import { classify, type FileShape, type Unclassified } from './classify.js';
import { pathMatcher } from './file-kinds.js';
import type { Ledger, SeenFile } from './ledger.js';
import type { CrawlRules } from './spec.js';

/** Brings the ledger up to date with one folder. */

export interface Folder {
  /** Its identity. */
  readonly root: string;
  readonly exclude: readonly string[];
}

const PROGRESS_EVERY = 100;

const folderOf = (location: string) => location.slice(0, location.lastIndexOf('/'));

/** The folder of the table that a file is the metadata of. Read as plain files, it would give wrong rows. */
export function tableMarkedBy(location: string): { folder: string; format: string } | undefined {
  const [, folder, marker] = /^(.*?)\/(_delta_log|\.hoodie)\//s.exec(location) ?? [];
  if (folder) return { folder, format: marker === '.hoodie' ? 'Hudi' : 'Delta Lake' };
  const [, table, name = ''] = /^(.*)\/metadata\/([^/]+)$/s.exec(location) ?? [];
  return table && isMetadataFile(name) ? { folder: table, format: 'Iceberg' } : undefined;
}

async function listed(storage: Storage, root: string): Promise<FileInfo[]> {
  if (await storage.stat(root))
    throw new FirnError('INVALID_ARGUMENT', `${root} is a file; a crawler takes its folder`);
  const files: FileInfo[] = [];
  for await (const file of storage.list(root)) files.push(file);
  return files;
}

async function currentFiles(
  storage: Storage,
  root: string,
  before: Ledger,
  changed?: ReadonlySet<string>,
) {
  if (!changed) return listed(storage, root);
  const files = [...before]
    .filter(([location]) => isInside(location, root) && !changed.has(location))
    .map(([location, { bytes, modifiedMs }]) => ({ location, sizeBytes: bytes, modifiedMs }));
  for (const location of [...changed].filter((each) => isInside(each, root))) {
    const file = await storage.stat(location);
    if (file) files.push({ ...file, location });
  }
  return files;
}

export interface Survey {
  readonly spec: CrawlRules;
  readonly before: Ledger;
  /** With it, nothing is listed: only these files can have changed. */
  readonly changed?: ReadonlySet<string>;
  readonly progress: (message: string) => void;
}

export async function surveyFiles(
  context: DataContext,
  { root, exclude }: Folder,
  { spec, before, changed, progress }: Survey,
) {
  const isExcluded = pathMatcher(exclude);
  const relative = (location: string) => location.slice(root.length + 1);
  const files = (await currentFiles(context.storage, root, before, changed))
    .filter(({ location }) => !isExcluded(relative(location)))
    .sort((a, b) => (a.location < b.location ? -1 : 1));
  const tables = [
    ...new Set(files.flatMap(({ location }) => tableMarkedBy(location)?.folder ?? [])),
  ];

  const known = [...before].filter(([location]) => isInside(location, root));
  const isFrozen = spec.recrawl === 'new-folders';
  const ledger = new Map<string, SeenFile>(isFrozen ? known : []);
  const frozen = new Set([...ledger.keys()].map(folderOf));
  const shapes = new Map(
    [...new Set(known.map(([, { shape }]) => shape))].map((shape) => [
      JSON.stringify(shape),
      shape,
    ]),
  );
  const shared = (shape: FileShape | Unclassified) => {
    const text = JSON.stringify(shape);
    return shapes.get(text) ?? shapes.set(text, shape).get(text);
  };
  let filesRead = 0;
  for (const { location, sizeBytes: bytes, modifiedMs } of files) {
    const old = before.get(location);
    if (tableMarkedBy(location)) ledger.set(location, { bytes, modifiedMs });
    if (frozen.has(folderOf(location)) || bytes === 0 || !isData(relative(location))) continue;
    if (tables.some((table) => isInside(location, table))) continue;
    if (old?.bytes === bytes && old.modifiedMs === modifiedMs) {
      ledger.set(location, old);
      continue;
    }
    const verify = watchFiles([location]);
    const shape = await classify(context, spec.classifiers, {
      location,
      relativePath: relative(location),
    });
    verify();
    ledger.set(location, { bytes, modifiedMs, shape: shared(shape) });
    if (++filesRead % PROGRESS_EVERY === 0)
      progress(`Read ${counted(filesRead, 'file')} of ${root}`);
  }
  return { ledger, filesRead };
}
