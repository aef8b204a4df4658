import { Plus } from 'lucide-react';
import { Link } from 'react-router';
import type { JobJson } from '../../api/native/jobs.js';
import { path, query, useApi } from '../api.js';
import { LastRun } from '../runs/last-run.js';
import { useRights } from '../session.js';
import { Action } from '../ui/action.js';
import { Grid } from '../ui/grid.js';
import { Card, Page, Search, useSetting } from '../ui/layout.js';
import { formOf, text } from '../ui/schema.js';
import { Empty, Loaded, Time } from '../ui/states.js';
import { STARTERS } from './starters.js';

const NEW_JOB = formOf({
  name: text(),
  start: { title: 'Start from', enum: [...STARTERS.keys()] },
});

export default function JobList() {
  const jobs = useApi<JobJson[]>('/jobs');
  const [search, setSearch] = useSetting('search');
  function open({ name, start }: { name: string; start: string }) {
    if (jobs.data?.some((job) => job.name === name))
      throw new Error(`There is a job ${name} already`);
    return { go: path`/jobs/${name}` + query({ start }) };
  }
  const create = (
    <Action
      label="New job"
      confirm="Open the editor"
      icon={Plus}
      look="primary"
      title="New job"
      isAllowed={useRights().may('create-jobs')}
      form={NEW_JOB}
      initial={{ start: 'An empty graph' }}
      run={open}
    />
  );
  return (
    <Page title="Jobs" actions={create}>
      <Card
        className="fill"
        title={<Search label="Search by name" value={search} onChange={setSearch} />}
      >
        <Loaded of={jobs}>
          {(all) => (
            <Grid
              label="Jobs"
              rows={all.filter(({ name }) => name.toLowerCase().includes(search.toLowerCase()))}
              keyOf={({ name }) => name}
              empty={
                search ? (
                  <Empty title="No name matches" />
                ) : (
                  <Empty title="No jobs yet">
                    A job reads files, tables or databases, transforms the rows, and writes a table.
                    Draw one, or start from an example.
                  </Empty>
                )
              }
              columns={[
                {
                  header: 'Name',
                  cell: ({ name }) => <Link to={path`/jobs/${name}`}>{name}</Link>,
                },
                {
                  header: 'Kind',
                  width: 150,
                  cell: ({ kind, streaming }) => (streaming ? `${kind}, streaming` : kind),
                },
                {
                  header: 'Last run',
                  width: 240,
                  cell: ({ name }) => <LastRun kind="job" target={name} />,
                },
                {
                  header: 'Changed',
                  width: 140,
                  className: 'muted',
                  cell: ({ updatedAt }) => <Time at={updatedAt} />,
                },
              ]}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
