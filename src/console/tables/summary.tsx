import { keepPreviousData } from '@tanstack/react-query';
import type { TableJson } from '../../api/native/table-json.js';
import type { HealthJson } from '../../recovery/owned-health.js';
import { path, useApi, useSql } from '../api.js';
import { countText, formatSize, NONE, sqlName } from '../format.js';
import { RunAdvised } from '../optimizers/run-optimizer.js';
import { Bars } from '../ui/bars.js';
import { Grid } from '../ui/grid.js';
import { Card, Facts, Figures } from '../ui/layout.js';
import { Empty, Loaded, Problem, Score, Time } from '../ui/states.js';

/** Each bar is twice the size of the one before. */
function FileSizes({ table: { name, currentSnapshotId } }: { table: TableJson }) {
  const sql = `SELECT floor(log2(greatest(file_size_in_bytes, 1024)))::INT AS power, (count(*) FILTER (content = 0))::INT AS "Data files",
    (count(*) FILTER (content > 0))::INT AS "Delete files" FROM ${sqlName(name)}.files GROUP BY 1`;
  return (
    <Loaded of={useSql(sql, 100, currentSnapshotId)}>
      {({ rows }) => {
        if (rows.length === 0) return <Empty title="It has no files yet" />;
        const highest = Math.max(29, ...rows.map(({ power }) => Number(power)));
        const data = Array.from({ length: highest - 9 }, (_, index) => ({
          ...rows.find(({ power }) => power === index + 10),
          name: formatSize(2 ** (index + 10)),
        }));
        return (
          <Bars
            label="Files by size"
            height={170}
            data={data}
            series={{ 'Data files': 'busy', 'Delete files': 'warn' }}
          />
        );
      }}
    </Loaded>
  );
}

function Health({ table: { name, metadataLocation } }: { table: TableJson }) {
  const route = path`/tables/${name}/health`;
  const health = useApi<HealthJson>(route, {
    queryKey: [route, metadataLocation],
    placeholderData: keepPreviousData,
  });
  return (
    <Card
      title="Health"
      actions={
        health.data && (
          <>
            <Score value={health.data.score} />
            <small>of 100</small>
          </>
        )
      }
    >
      <Problem
        error={
          health.data?.diverged &&
          `${health.data.diverged}. None of its files is deleted until \`firn table reconcile\` has chosen a history.`
        }
      />
      <Problem error={health.data?.doubt} />
      <Loaded of={health}>
        {({ findings, diverged }) =>
          (!diverged || findings.length > 0) && (
            <Grid
              label="Findings"
              rows={findings}
              empty={
                <Empty title="In good shape">No optimizer has anything worthwhile to do.</Empty>
              }
              columns={[
                { header: 'Finding', cell: ({ problem }) => problem },
                {
                  header: 'Points',
                  width: 70,
                  className: 'number',
                  cell: ({ penalty }) => `−${penalty}`,
                },
                {
                  header: '',
                  width: 150,
                  className: 'buttons',
                  cell: (finding) => <RunAdvised table={name} finding={finding} />,
                },
              ]}
            />
          )
        }
      </Loaded>
    </Card>
  );
}

export function Summary({ table }: { table: TableJson }) {
  const { records, dataFiles, deleteFiles, bytes, snapshots, properties } = table;
  return (
    <>
      <Figures
        of={{
          Rows: countText(records),
          'Data files': countText(dataFiles),
          'Delete files': countText(deleteFiles),
          Size: bytes === null ? NONE : formatSize(bytes),
          Snapshots: countText(snapshots),
        }}
      />
      <div className="columns">
        <Health table={table} />
        <Card title="File sizes">
          <FileSizes table={table} />
        </Card>
        <Card title="Layout">
          <Facts
            of={{
              'Format version': table.formatVersion,
              'Partitioned by': table.partitionBy.join(', ') || 'Nothing',
              'Sorted by': table.sortBy.join(', '),
              'Current snapshot': table.currentSnapshotId && <code>{table.currentSnapshotId}</code>,
              Changed: <Time at={table.updatedAt} />,
              Location: <code>{table.location}</code>,
            }}
          />
        </Card>
        <Card title="Properties">
          <Grid
            label="Properties"
            rows={Object.entries(properties)}
            empty={<Empty title="None is set" />}
            columns={[
              { header: 'Name', className: 'code', cell: ([key]) => key },
              { header: 'Value', className: 'code', cell: ([, value]) => value },
            ]}
          />
        </Card>
      </div>
    </>
  );
}
