import { statSync } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { isJsonObject } from '../../catalog/format/wire.js';
import { defined } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import type { Blueprint } from '../../jobs/workflows/blueprint.js';
import { importBlueprint } from '../runs/job-module.js';
import { compileJobFile, readJobFile } from './job-file.js';

/** Reads what files declare. A path in a file counts from that file's folder. */

export type Members = Record<string, unknown>;

const absolutePath = (folder: string, path: string) =>
  /^\w+:\//.test(path) ? path : resolve(folder, path);

/** An error names its place and quotes nothing, since the line may hold a password. */
async function readDocuments(file: string): Promise<Members[]> {
  const { source } = await readJobFile(file);
  return parseAllDocuments(source).flatMap((document) => {
    const [error] = document.errors;
    if (error)
      throw new FirnError(
        'INVALID_ARGUMENT',
        `${file}:${error.linePos?.[0].line}: ${error.message.replace(/ at line [^]*/, '')}`,
      );
    const content: unknown = document.toJS();
    if (content === null) return [];
    if (isJsonObject(content)) return [content];
    throw new FirnError('INVALID_ARGUMENT', `${file} holds something other than a mapping`);
  });
}

/** Runs `use` on a blueprint file's code, here. */
async function withBlueprint<T>(
  file: string,
  use: (blueprint: Blueprint, module: object) => T | Promise<T>,
): Promise<T> {
  const module = await compileJobFile(file);
  const tempDir = await mkdtemp(join(tmpdir(), 'firn-blueprint-'));
  try {
    return await use(await importBlueprint(file, module.code, tempDir), module);
  } finally {
    await rm(tempDir, { recursive: true, force: true });
  }
}

const compileBlueprint = (file: string) =>
  withBlueprint(file, ({ description, parameters }, module) => ({
    ...module,
    description,
    parameters: Object.fromEntries(
      Object.entries(parameters).map(([name, each]) => [
        name,
        { ...each, pattern: each.pattern?.source },
      ]),
    ),
  }));

const secretFrom = (folder: string, secret: unknown) =>
  isJsonObject(secret) && typeof secret.file === 'string'
    ? { ...secret, file: resolve(folder, secret.file) }
    : secret;

/** As the daemon takes it: with absolute paths, and with the code of the file that it names. */
async function resolved(kind: unknown, given: Members, folder: string): Promise<Members> {
  const { file, ...rest } = given;
  if (typeof file === 'string' && /^(job|connector|blueprint)$/.test(String(kind))) {
    const compile = kind === 'blueprint' ? compileBlueprint : compileJobFile;
    return { ...(await compile(resolve(folder, file))), workingDir: resolve(folder), ...rest };
  }
  if (kind === 'job') return { workingDir: resolve(folder), ...given };
  if (kind === 'crawler' && Array.isArray(given.targets)) {
    const targets = (given.targets as unknown[]).map((each) =>
      isJsonObject(each) && typeof each.path === 'string'
        ? { ...each, path: absolutePath(folder, each.path) }
        : each,
    );
    return { ...given, targets };
  }
  if (kind !== 'connection') return given;
  const secrets = isJsonObject(given.secrets)
    ? Object.fromEntries(
        Object.entries(given.secrets).map(([name, each]) => [name, secretFrom(folder, each)]),
      )
    : given.secrets;
  return { ...given, password: secretFrom(folder, given.password), secrets };
}

/** The members of one definition: `given`, laid over what `file` declares. */
export async function readOne(kind: string, given: Members, file?: string): Promise<Members> {
  const [{ kind: ownKind = kind, name: _, ...declared } = {}, ...more] =
    file === undefined ? [] : await readDocuments(file);
  if (ownKind !== kind || more.length > 0)
    throw new FirnError(
      'INVALID_ARGUMENT',
      `${file} does not declare just one ${kind}; \`firn apply\` takes several`,
    );
  return {
    ...(await resolved(kind, declared, dirname(file ?? '.'))),
    ...defined(await resolved(kind, given, '.')),
  };
}

/** A workflow that names a blueprint stands for all that the blueprint makes. */
async function expanded(document: Members, folder: string): Promise<readonly Members[]> {
  const { kind, name, blueprint, parameters = {}, ...others } = document;
  if (kind !== 'workflow' || typeof blueprint !== 'string') return [document];
  if (Object.keys(others).length > 0 || typeof name !== 'string' || !isJsonObject(parameters))
    throw new FirnError(
      'INVALID_ARGUMENT',
      'A workflow from a blueprint has a name and parameters, and nothing else',
    );
  const builtIn = (
    await import('../../jobs/workflows/built-in-blueprints.js')
  ).BUILT_IN_BLUEPRINTS.get(blueprint);
  return builtIn
    ? builtIn.generate(name, parameters)
    : withBlueprint(resolve(folder, blueprint), (own) => own.generate(name, parameters));
}

async function yamlFilesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch((cause: unknown) => {
    throw new FirnError('FILE_NOT_FOUND', `Cannot read the folder ${folder}: ${problemOf(cause)}`, {
      cause,
    });
  });
  const files: string[] = [];
  for (const entry of entries.filter(
    ({ name }) => !/^(\.|node_modules$|firn\.ya?ml$)/.test(name),
  )) {
    const path = join(folder, entry.name);
    files.push(
      ...(entry.isDirectory() ? await yamlFilesIn(path) : /\.ya?ml$/.test(path) ? [path] : []),
    );
  }
  return files.sort();
}

export async function readFolder(root: string): Promise<Members[]> {
  const declarations: Members[] = [];
  const isFile = statSync(root, { throwIfNoEntry: false })?.isFile();
  for (const file of isFile ? [root] : await yamlFilesIn(root))
    for (const document of await readDocuments(file)) {
      // A job's graph, which a declaration names as its file.
      if (document.kind === undefined && Array.isArray(document.nodes)) continue;
      try {
        if (typeof document.kind !== 'string' || typeof document.name !== 'string')
          throw new FirnError('INVALID_ARGUMENT', 'A declaration needs a kind and a name');
        for (const each of await expanded(document, dirname(file)))
          declarations.push(await resolved(each.kind, each, dirname(file)));
      } catch (cause) {
        throw new FirnError(
          cause instanceof FirnError ? cause.code : 'INVALID_ARGUMENT',
          `${relative('.', file)}: ${problemOf(cause)}`,
          { cause },
        );
      }
    }
  return declarations;
}
