import { Link } from 'react-router';
import type { OptimizerJson } from '../../api/native/optimizers.js';
import type { RunJson } from '../../runs/run-records.js';
import { path, query, useApi } from '../api.js';
import { counted, formatSize } from '../format.js';
import { durationOf, newestFirst, RunLink } from '../runs/run-grid.js';
import { Grid } from '../ui/grid.js';
import { Card } from '../ui/layout.js';
import { Badge, Empty, Loaded, Time } from '../ui/states.js';
import { PolicyCard } from './policy.js';
import { RunOptimizer } from './run-optimizer.js';

const filesText = (files?: number, bytes?: number) =>
  files ? [counted(files, 'file'), ...(bytes ? [formatSize(bytes)] : [])].join(', ') : '';

const History = ({ runs }: { runs: readonly RunJson[] }) => (
  <Grid
    label="Optimizer runs"
    rows={runs}
    keyOf={({ id }) => id}
    empty={<Empty title="No optimizer has run on this table" />}
    columns={[
      { header: 'Run', width: 124, cell: ({ id }) => <RunLink id={id} /> },
      { header: 'State', width: 104, cell: ({ state }) => <Badge>{state}</Badge> },
      { header: 'Optimizer', width: 105, cell: ({ kind }) => kind },
      {
        header: 'Before',
        width: 150,
        cell: ({ metrics }) => filesText(metrics.filesRewritten, metrics.bytesRewritten),
      },
      {
        header: 'After',
        width: 150,
        cell: ({ metrics }) => filesText(metrics.filesWritten, metrics.bytesWritten),
      },
      {
        header: 'Outcome',
        cell: ({ error, summary, progress }) => error?.message ?? summary ?? progress,
      },
      {
        header: 'Started',
        width: 124,
        className: 'muted',
        cell: ({ createdAt }) => <Time at={createdAt} />,
      },
      { header: 'Took', width: 90, className: 'number', cell: durationOf },
    ]}
  />
);

export function TableOptimizers({ table }: { table: string }) {
  const optimizers = useApi<OptimizerJson[]>(path`/tables/${table}/optimizers`, {
    refetchInterval: 2000,
  });
  return (
    <Loaded of={optimizers}>
      {(all) => (
        <>
          <div className="cards">
            {all.map(({ optimizer, policy, state, nextRunAt, failures }) => (
              <PolicyCard
                key={optimizer}
                {...{ optimizer, policy, state }}
                scope={{ table }}
                facts={{
                  Next: nextRunAt && <Time at={nextRunAt} />,
                  'Failures in a row': failures || undefined,
                }}
                buttons={<RunOptimizer table={table} optimizer={optimizer} />}
              />
            ))}
          </div>
          <Card
            title="History"
            actions={<Link to={`/runs${query({ of: table })}`}>All runs of this table</Link>}
          >
            <History
              runs={all
                .flatMap(({ runs }) => runs)
                .filter(({ dryRun }) => !dryRun)
                .sort(newestFirst)}
            />
          </Card>
        </>
      )}
    </Loaded>
  );
}
