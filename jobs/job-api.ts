import { parseTableName, tableNameText } from '../catalog/format/table-name.js';
import { toLocation } from '../catalog/storage/location.js';
import { FirnError } from '../config/errors.js';
import { checked } from '../config/shapes.js';
import { purgeOptions } from './connectors/purge.js';
import { SOURCES } from './connectors/sources.js';
import { Frame, portOf } from './frame/frame.js';
import type { Job, JobTable } from './job.js';
import type { Session } from './session.js';
import type { StreamType } from './streaming/batch-source.js';
import { STREAM_TYPES } from './streaming/stream-types.js';
import { Stream } from './streaming/stream.js';
import { query } from './transforms/query.js';
import {
  type AnyTransform,
  type CommonOptions,
  labelOf,
  relationOf,
} from './transforms/transform.js';

export type Identity = Pick<Job, 'name' | 'runId' | 'args' | 'workflow'> & {
  readonly progress: Job['progress'];
};

function tableFor(
  { runner, context: { writes, log } }: Session,
  text: string,
  branch?: string,
): JobTable {
  const name = parseTableName(text);
  const act = <T>(type: string, work: () => Promise<T>) =>
    runner.act({ type, label: labelOf({}) }, work);
  return {
    delete: (where) => act('Delete', () => writes.delete(name, String(where), branch)),
    update(set, where = 'true') {
      const texts = Object.fromEntries(
        Object.entries(set).map(([column, sql]) => [column, String(sql)]),
      );
      return act('Update', () => writes.update(name, texts, String(where), branch));
    },
    addFiles: (paths) =>
      act('AddFiles', () => {
        const locations = [paths].flat().map(toLocation);
        for (const source of locations) log.addLineage({ source, target: tableNameText(name) });
        return writes.addFiles(name, locations, branch);
      }),
  };
}

/** The object that a job's function is given. */
export function jobFor(session: Session, identity: Identity): Job {
  const { runner, purges } = session;
  const reader = (source: AnyTransform) => (main: unknown, options?: object) =>
    new Frame(runner, {
      relation: relationOf(source, [], { ...options, [source.main ?? '']: main }),
    });
  const purger =
    (kind: 'path' | 'table', type: string) =>
    (target: string, { label, ...given }: CommonOptions = {}) =>
      runner.act({ type, label: labelOf({ label }) }, () =>
        purges[kind](target, checked(purgeOptions, given, 'INVALID_ARGUMENT', 'option')),
      );
  const sources = Object.entries<AnyTransform>(SOURCES);
  const follower = (type: StreamType) => (main: unknown, options?: object) =>
    new Stream(session, type, { ...options, [type.main]: main }, identity.progress);

  return {
    ...identity,
    signal: session.context.signal,
    read: Object.fromEntries(
      sources.map(([name, source]) => [name, reader(source)]),
    ) as Job['read'],
    stream: Object.fromEntries(
      Object.entries<StreamType>(STREAM_TYPES).map(([name, type]) => [name, follower(type)]),
    ) as Job['stream'],
    arg(name) {
      const value = Object.hasOwn(identity.args, name) ? identity.args[name] : undefined;
      if (value !== undefined) return value;
      throw new FirnError('INVALID_ARGUMENT', `The job ${identity.name} needs --arg ${name}=VALUE`);
    },
    sql(text, frames = {}, options = {}) {
      const given = { ...options, query: text, names: Object.keys(frames) };
      return new Frame(runner, {
        relation: relationOf(query, Object.values(frames).map(portOf), given),
      });
    },
    table: (text, { branch } = {}) => tableFor(session, text, branch),
    purgePath: purger('path', 'PurgePath'),
    purgeTable: purger('table', 'PurgeTable'),
    commit: () => session.commit(),
  };
}
