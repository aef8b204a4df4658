import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../../src/package-info.js';
import { succeed } from '../../support/processes.js';

/** The real engines and servers, installed once into a cache. They need Python 3, Java 17, Maven, Go and micromamba. */

export const PEERS_SOURCE = join(PACKAGE_ROOT, 'test', 'interop', 'peers');
const CACHE = process.env.FIRN_PEERS_DIR ?? join(homedir(), '.cache', 'firn-peers');

export const VENV_BIN = join(CACHE, 'venv', 'bin');
export const SPARK_JARS = join(CACHE, 'jars', '*');
export const KIT_JARS = join(CACHE, 'kit', '*');
export const KAFKA_JARS = join(CACHE, 'kafka', '*');
export const MONGOD = join(CACHE, 'mongodb', 'bin', 'mongod');
export const MYSQLD = join(CACHE, 'mysql', 'bin', 'mysqld');
export const VERSITYGW = join(CACHE, 'bin', 'versitygw');

const ICEBERG = '1.12.0';

type Command = readonly [string, ...string[]];

/** Runs again when a command, or a file that it reads, has changed. */
async function step(name: string, commands: readonly Command[], input = ''): Promise<void> {
  const stamp = join(
    CACHE,
    `${name}-${createHash('sha1')
      .update(JSON.stringify(commands).replaceAll(PEERS_SOURCE, '') + input)
      .digest('hex')}`,
  );
  if (existsSync(stamp)) return;
  console.error(`Installing ${name} into ${CACHE}`);
  for (const [command, ...args] of commands)
    await succeed(command, args, { cwd: CACHE, env: { GOBIN: join(CACHE, 'bin') } });
  writeFileSync(stamp, '');
}

export default async function installPeers(): Promise<void> {
  mkdirSync(CACHE, { recursive: true });
  const requirements = join(PEERS_SOURCE, 'requirements.txt');
  const jar = (name: string): Command => [
    'mvn',
    '-q',
    '-B',
    'dependency:copy',
    `-Dartifact=org.apache.iceberg:${name}:${ICEBERG}`,
    `-DoutputDirectory=${join(CACHE, 'jars')}`,
  ];
  const python: Command[] = [
    ['python3', '-m', 'venv', 'venv'],
    [join(VENV_BIN, 'pip'), 'install', '-q', '-r', requirements],
  ];
  const classpath = (name: string, folder: string) => {
    const pom = join(PEERS_SOURCE, name, 'pom.xml');
    const goal = ['dependency:copy-dependencies', `-DoutputDirectory=${join(CACHE, folder)}`];
    return step(name, [['mvn', '-q', '-B', '-f', pom, ...goal]], readFileSync(pom, 'utf8'));
  };
  // One after another, since they share Maven's repository.
  const java = async () => {
    await step('java', [jar('iceberg-spark-runtime-4.1_2.13'), jar('iceberg-aws-bundle')]);
    await classpath('iceberg-kit', 'kit');
    await classpath('kafka', 'kafka');
  };
  // The same, for micromamba's cache.
  const conda = async () => {
    for (const [name, wanted] of Object.entries({
      mongodb: 'mongodb=8.0.23',
      mysql: 'mysql-server=8.4.2',
    })) {
      const flags = ['-y', '-q', '--override-channels', '-c', 'conda-forge'];
      await step(name, [['micromamba', 'create', ...flags, '-p', join(CACHE, name), wanted]]);
    }
  };
  await Promise.all([
    step('python', python, readFileSync(requirements, 'utf8')),
    java(),
    conda(),
    step('versitygw', [['go', 'install', 'github.com/versity/versitygw/cmd/versitygw@v1.8.0']]),
  ]);
}
