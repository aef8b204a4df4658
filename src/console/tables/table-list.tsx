import type { ReactNode } from 'react';
import { Link } from 'react-router';
import type { TableJson } from '../../api/native/table-json.js';
import { call, path, query, useApi } from '../api.js';
import { counted, countText, formatSize, NONE, sqlName } from '../format.js';
import { useRights } from '../session.js';
import { Action } from '../ui/action.js';
import { Grid, type GridColumn } from '../ui/grid.js';
import { Card, Choice, Page, Search, useSetting } from '../ui/layout.js';
import { Empty, Loaded, Time } from '../ui/states.js';
import { CreateTable, RegisterTable, UploadFiles } from './new-table.js';

interface Listed {
  readonly name: string;
  readonly id?: string;
  readonly location?: string;
  readonly classification?: string;
  readonly bytes?: number | null;
  readonly droppedAt?: string;
  readonly restorableUntil?: string;
}

/** Only the tables in view are read. */
function Fact({ name, of }: { name: string; of: (table: TableJson) => ReactNode }) {
  const { data, error } = useApi<TableJson>(path`/tables/${name}`, { staleTime: 10_000 });
  return data ? of(data) : error && <span title={error.message}>?</span>;
}

const fact = (header: string, of: (table: TableJson) => ReactNode): GridColumn<Listed> => ({
  header,
  width: 124,
  className: 'number',
  cell: ({ name }) => <Fact name={name} of={of} />,
});

const named = (to: (name: string) => string): GridColumn<Listed> => ({
  header: 'Name',
  least: 200,
  cell: ({ name }) => <Link to={to(name)}>{name}</Link>,
});

const Restore = ({ table: { name, id } }: { table: Listed }) => (
  <Action
    label="Restore"
    look="quiet"
    isAllowed={useRights().may('write', name)}
    run={() =>
      call('POST', path`/tables/${name}/restore`, { id }).then(() => ({ say: `Restored ${name}` }))
    }
  />
);

const LISTS: Readonly<
  Record<string, { label: string; hint: string; columns: GridColumn<Listed>[] }>
> = {
  tables: {
    label: 'Iceberg tables',
    hint: 'Upload a file, create a table, or point Spark or PyIceberg at this address.',
    columns: [
      named((name) => path`/tables/${name}`),
      fact('Rows', ({ records }) => countText(records)),
      fact('Files', ({ dataFiles }) => countText(dataFiles)),
      fact('Size', ({ bytes }) => (bytes === null ? NONE : formatSize(bytes))),
      fact('Snapshots', ({ snapshots }) => countText(snapshots)),
      fact('Changed', ({ updatedAt }) => <Time at={updatedAt} />),
    ],
  },
  'external-tables': {
    label: 'External tables',
    hint: 'A crawler makes them from folders and databases.',
    columns: [
      named((name) => path`/external/${name}`),
      { header: 'Format', width: 110, cell: ({ classification }) => classification },
      { header: 'Location', grow: 2, className: 'code', cell: ({ location }) => location },
      {
        header: 'Size',
        width: 110,
        className: 'number',
        cell: ({ bytes }) => (bytes ? formatSize(bytes) : NONE),
      },
    ],
  },
  views: {
    label: 'Views',
    hint: 'Engines create them, and so does firn view create.',
    columns: [named((name) => `/sql${query({ q: `SELECT * FROM ${sqlName(name)}` })}`)],
  },
  'dropped-tables': {
    label: 'Dropped tables',
    hint: 'A table that is dropped can be restored here for a while.',
    columns: [
      { header: 'Name', cell: ({ name }) => name },
      { header: 'Dropped', width: 150, cell: ({ droppedAt }) => <Time at={droppedAt} /> },
      {
        header: 'Gone for good',
        width: 150,
        cell: ({ restorableUntil }) => <Time at={restorableUntil} />,
      },
      { header: '', width: 100, className: 'buttons', cell: (table) => <Restore table={table} /> },
    ],
  },
};

export default function TableList() {
  const [given, setKind] = useSetting('show', 'tables');
  const [search, setSearch] = useSetting('search');
  const kind = Object.hasOwn(LISTS, given) ? given : 'tables';
  const { label = '', hint, columns = [] } = LISTS[kind] ?? {};
  const list = useApi<Listed[]>(`/${kind}`);
  const words = search.toLowerCase().split(/\s+/);
  const rows = list.data?.filter(({ name }) =>
    words.every((word) => name.toLowerCase().includes(word)),
  );
  const filters = (
    <>
      <Search label="Search by name" value={search} onChange={setSearch} />
      <Choice
        label="Show"
        value={kind}
        options={Object.entries(LISTS).map(([each, own]) => [each, own.label])}
        onChange={setKind}
      />
    </>
  );
  return (
    <Page
      title="Tables"
      actions={
        <>
          <RegisterTable />
          <CreateTable />
          <UploadFiles />
        </>
      }
    >
      <Card
        className="fill"
        title={filters}
        actions={rows && <small>{counted(rows.length, kind === 'views' ? 'view' : 'table')}</small>}
      >
        <Loaded of={{ ...list, data: rows }}>
          {(shown) => (
            <Grid
              label={label}
              rows={shown}
              columns={columns}
              keyOf={({ name, id }) => id ?? name}
              empty={
                search ? (
                  <Empty title="No name matches" />
                ) : (
                  <Empty
                    title={`No ${label.replace(/^[^I]/, (letter) => letter.toLowerCase())} yet`}
                  >
                    {hint}
                  </Empty>
                )
              }
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
