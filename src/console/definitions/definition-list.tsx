import { useParams } from 'react-router';
import { useApi } from '../api.js';
import { labelOf } from '../format.js';
import { NoPage } from '../shell.js';
import { Card, Page, Search, useSetting } from '../ui/layout.js';
import { Empty, Loaded } from '../ui/states.js';
import { EditDefinition } from './definition-actions.js';
import { DefinitionGrid } from './definition-grid.js';
import { kindOf, KINDS, type Stored } from './kinds.js';

export default function DefinitionList() {
  const kind = kindOf(useParams().kinds);
  const [search, setSearch] = useSetting('search');
  const list = useApi<Stored[]>(kind !== undefined && `/${kind}s`);
  if (!kind) return <NoPage />;
  const empty = search ? (
    <Empty title="No name matches" />
  ) : (
    <Empty title={`No ${kind}s yet`}>{KINDS[kind].hint}</Empty>
  );
  return (
    <Page title={labelOf(`${kind}s`)} actions={<EditDefinition kind={kind} />}>
      <Card
        className="fill"
        title={<Search label="Search by name" value={search} onChange={setSearch} />}
      >
        <Loaded of={list}>
          {(all) => (
            <DefinitionGrid
              kind={kind}
              rows={all.filter(({ name }) => name.toLowerCase().includes(search.toLowerCase()))}
              empty={empty}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
