import type { Glue, TableInput } from '@aws-sdk/client-glue';
import { OPERATION_GROUPS } from '../../../src/api/glue/dispatch.js';
import type { RunJson } from '../../../src/runs/run-records.js';
import type { TestDaemon } from '../../support/daemon.js';
import { exercised, glueOf } from '../../support/glue.js';

export const DatabaseName = 'shop';
export const Role = 'arn:aws:iam::123456789012:role/glue';
export const NOT_FOUND = /^EntityNotFoundException/;

/** The test file that must call every operation of some groups. */
export const GROUPS_BY_FILE = {
  tables: ['Databases', 'Tables'],
  partitions: ['Partitions'],
  optimizers: ['Column statistics', 'Table optimizers'],
  connections: ['Connections', 'Tags'],
  jobs: ['Jobs', 'Data quality'],
  crawlers: ['Crawlers'],
  workflows: ['Triggers', 'Workflows'],
};

export const unexercised = (file: keyof typeof GROUPS_BY_FILE) =>
  GROUPS_BY_FILE[file]
    .flatMap((group) => Object.keys(OPERATION_GROUPS[group] ?? {}))
    .filter((name) => !exercised.has(name));

export const columns = (...texts: string[]) =>
  texts.map((text) => ({ Name: text.split(' ')[0], Type: text.split(' ')[1] }));

export const createIceberg = (glue: Glue, Name: string, ...texts: string[]) =>
  glue.createTable({
    DatabaseName,
    TableInput: { Name, Description: 'mine', StorageDescriptor: { Columns: columns(...texts) } },
    OpenTableFormatInput: { IcebergInput: { MetadataOperation: 'CREATE', Version: '2' } },
  });

export const textTable = (daemon: TestDaemon, Name: string): TableInput => ({
  Name,
  Owner: 'me',
  PartitionKeys: columns('year int', 'city string'),
  StorageDescriptor: {
    Location: `file://${daemon.dir.at(Name)}`,
    Columns: columns('id bigint', 'note varchar(9)'),
    SerdeInfo: {
      SerializationLibrary: 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe',
      Parameters: { 'field.delim': '|' },
    },
  },
});

export const script = (daemon: TestDaemon, name: string, body: string) =>
  `file://${daemon.dir.write(`${name}.js`, `export default async (job) => { ${body} };`)}`;

export const createJob = (daemon: TestDaemon, Name: string, body: string, more = {}) =>
  glueOf(daemon).createJob({
    Name,
    Role,
    Command: { Name: 'glueetl', ScriptLocation: script(daemon, Name, body) },
    ...more,
  });

export const lastRun = async (daemon: TestDaemon, target: string) =>
  daemon.ended((await daemon.api<RunJson[]>('GET', `/runs?target=${target}`))[0]?.id ?? '');
