import { z } from 'zod';
import type { TableName } from '../../../catalog/format/table-name.js';
import { localWarehouse } from '../../../catalog/service/local-catalog.js';
import { loadTable } from '../../../catalog/service/tables.js';
import {
  createRef,
  fastForward,
  removeRef,
  rollBack,
} from '../../../catalog/table/commit/ref-steps.js';
import type { Step } from '../../../catalog/table/commit/step.js';
import { commitStep } from '../../../catalog/table/commit/transaction.js';
import { FirnError } from '../../../config/errors.js';
import type { Services } from '../../services.js';
import type { Access } from '../../auth/access.js';
import { storageFor } from '../../auth/catalog-for.js';
import { type App, asOfIn, asOfMembers, duration, tableParams } from './shared.js';
import { tableToJson } from './table-json.js';

const refParams = tableParams.extend({ ref: z.string().min(1) });
const moveShape = z.strictObject({ ...asOfMembers, branch: z.string().default('main') });
const tagShape = z.strictObject({
  ...asOfMembers,
  replace: z.boolean().optional(),
  maxAge: duration,
});
const branchShape = tagShape.extend({ keep: z.int().min(1).optional(), olderThan: duration });

function targetIn(body: z.output<typeof moveShape>) {
  const asOf = asOfIn(body);
  if (asOf) return asOf;
  throw new FirnError('INVALID_ARGUMENT', 'Give the version or the timestamp to go to');
}

const asLong = (ms?: number) => (ms === undefined ? undefined : BigInt(Math.max(1, ms)));

export function tableRefRoutes(app: App, { catalog }: Services): void {
  const commit = async (access: Access, name: TableName, step: Step) => {
    await commitStep(localWarehouse(catalog), await loadTable(catalog, name), step);
    return tableToJson(storageFor(access, catalog), await loadTable(catalog, name));
  };

  for (const [type, path, shape] of [
    ['tag', 'tags', tagShape],
    ['branch', 'branches', branchShape],
  ] as const) {
    const url = `/tables/:table/${path}/:ref`;
    app.put(
      url,
      { schema: { summary: `Create a ${type}`, params: refParams, body: shape } },
      ({ params, body, access }) => {
        const { replace, maxAge, keep, olderThan }: z.output<typeof branchShape> = body;
        const retention = {
          maxRefAgeMs: asLong(maxAge),
          minSnapshotsToKeep: keep,
          maxSnapshotAgeMs: asLong(olderThan),
        };
        return commit(
          access,
          params.table,
          createRef(params.ref, type, { asOf: asOfIn(body), replace, ...retention }),
        );
      },
    );
    app.delete(
      url,
      { schema: { summary: `Remove a ${type}`, params: refParams } },
      ({ params, access }) => commit(access, params.table, removeRef(params.ref, type)),
    );
  }

  const schema = (summary: string) => ({
    schema: { summary, params: tableParams, body: moveShape },
  });
  app.post(
    '/tables/:table/rollback',
    schema('Point a branch at another snapshot'),
    ({ params, body, access }) =>
      commit(access, params.table, rollBack(targetIn(body), body.branch)),
  );
  app.post(
    '/tables/:table/fast-forward',
    schema('Move a branch ahead to a descendant'),
    ({ params, body, access }) =>
      commit(access, params.table, fastForward(body.branch, targetIn(body))),
  );
}
