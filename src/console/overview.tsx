import { Link } from 'react-router';
import type { OverviewJson } from '../api/native/overview.js';
import type { RunJson } from '../runs/run-records.js';
import { path, useApi } from './api.js';
import { counted, countText, formatSize, labelOf } from './format.js';
import { RunAdvised } from './optimizers/run-optimizer.js';
import { newestFirst, RunGrid, useRuns } from './runs/run-grid.js';
import { Grid } from './ui/grid.js';
import { Card, Figures, Page } from './ui/layout.js';
import { Badge, Empty, Loaded, Problem, Score, Time } from './ui/states.js';

function Attention({
  overview: { attention, suspended, tables, examined },
}: {
  overview: OverviewJson;
}) {
  const rows = [
    ...suspended.map(({ table, optimizer }) => ({
      table,
      tab: '/optimizers',
      problem: `${labelOf(optimizer)} keeps failing`,
      score: undefined,
      finding: undefined,
    })),
    ...attention.map((each) => ({ ...each, tab: '' })),
  ];
  const empty =
    tables === 0 ? (
      <Empty title="No tables yet">
        <Link to="/tables">Upload a file or create a table</Link>, or point an engine at this
        address.
      </Empty>
    ) : (
      <Empty title={examined < tables ? 'None so far' : 'Every table is in good shape'} />
    );
  return (
    <Card
      title="Needs attention"
      actions={
        examined < tables && (
          <small>
            Examined {countText(examined)} of {counted(tables, 'table')}…
          </small>
        )
      }
    >
      <Grid
        label="Tables that need attention"
        rows={rows}
        keyOf={({ table, problem }) => `${table} ${problem}`}
        empty={empty}
        columns={[
          {
            header: 'Table',
            cell: ({ table, tab }) => <Link to={path`/tables/${table}` + tab}>{table}</Link>,
          },
          {
            header: 'Health',
            width: 100,
            cell: ({ score }) =>
              score === undefined ? <Badge>suspended</Badge> : <Score value={score} />,
          },
          { header: 'Why', grow: 1.5, cell: ({ problem }) => problem },
          {
            header: '',
            width: 150,
            className: 'buttons',
            cell: ({ table, finding }) => finding && <RunAdvised table={table} finding={finding} />,
          },
        ]}
      />
    </Card>
  );
}

function placeOf({ kind, name, catalog }: OverviewJson['next'][number]): string {
  if (kind === 'trigger' || kind === 'crawler') return `/${kind}s${path`/${name}`}`;
  return catalog || name.endsWith('*') ? '/optimizers' : path`/tables/${name}/optimizers`;
}

function Failures() {
  const failed = useApi<RunJson[]>('/runs?state=failed&limit=20', { refetchInterval: 10_000 });
  const late = useApi<RunJson[]>('/runs?state=timed-out&limit=5');
  const shown = (runs: RunJson[]) =>
    [...runs, ...(late.data ?? [])]
      .filter(({ kind }) => kind !== 'preview')
      .sort(newestFirst)
      .slice(0, 5);
  return (
    <Card title="Recent failures" actions={<Link to="/runs?state=failed">All failures</Link>}>
      <Loaded of={failed}>
        {(runs) => <RunGrid runs={shown(runs)} empty={<Empty title="No run has failed" />} />}
      </Loaded>
    </Card>
  );
}

export default function Overview() {
  const overview = useApi<OverviewJson>('/overview', {
    refetchInterval: ({ state: { data } }) => (data && data.examined < data.tables ? 200 : 15_000),
  });
  const latest = useRuns({ limit: 8 });
  return (
    <Page title="Overview">
      <Loaded of={overview}>
        {(data) => (
          <>
            <Figures
              of={{
                Tables: countText(data.tables),
                'Current data': formatSize(data.bytes),
                'Space reclaimed, 30 days': formatSize(data.last30Days.bytesReclaimed),
                'Files compacted, 30 days': countText(data.last30Days.filesCompacted),
              }}
            />
            <Problem error={data.doubt} />
            <div className="columns wide-first">
              <Attention overview={data} />
              <Card title="Runs next">
                <Grid
                  label="What runs next"
                  rows={data.next}
                  empty={
                    <Empty title="Nothing is scheduled">
                      Enable an <Link to="/optimizers">optimizer</Link> to keep tables in shape.
                    </Empty>
                  }
                  columns={[
                    { header: 'Kind', width: 105, cell: ({ kind }) => kind },
                    {
                      header: 'Of',
                      cell: (next) => (
                        <Link to={placeOf(next)}>
                          {next.catalog && `${next.catalog}: `}
                          {next.name === '*' ? 'every table' : next.name}
                        </Link>
                      ),
                    },
                    {
                      header: 'When',
                      width: 115,
                      className: 'muted',
                      cell: ({ at }) => <Time at={at} />,
                    },
                  ]}
                />
              </Card>
            </div>
            <Failures />
            <Card title="Latest runs" actions={<Link to="/runs">All runs</Link>}>
              <Loaded of={latest}>{(runs) => <RunGrid runs={runs} />}</Loaded>
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
