import { useMemo } from 'react';
import { Link } from 'react-router';
import { namespaceText, parseNameParts } from '../../../catalog/format/table-name.js';
import { OPTIMIZER_KINDS } from '../../../optimizers/option-list.js';
import type { PolicyJson } from '../../runs/policy-requests.js';
import { path, query, useApi } from '../api.js';
import { Grid } from '../ui/grid.js';
import { Card, Choice, Page, useSetting } from '../ui/layout.js';
import { Badge, Empty, Loaded } from '../ui/states.js';
import { optionsText, PolicyCard, policyFor, whenText } from './policy.js';

function ScopeLink({ policy: { catalog, level, name } }: { policy: PolicyJson }) {
  if (catalog) return `${catalog}: ${name || 'every table'}`;
  if (level === 'table') return <Link to={path`/tables/${name ?? ''}/optimizers`}>{name}</Link>;
  return (
    <Link to={`/optimizers${query({ namespace: name })}`}>
      {name ? `${name}.*` : 'every table'}
    </Link>
  );
}

export default function PoliciesPage() {
  const policies = useApi<PolicyJson[]>('/policies');
  const { data: tables } = useApi<{ name: string }[]>('/tables');
  const [namespace, setNamespace] = useSetting('namespace');
  const namespaces = useMemo(() => {
    const all = (tables ?? []).map(({ name }) => parseNameParts(name).slice(0, -1));
    return [
      ...new Set(
        all.flatMap((levels) =>
          levels.map((_, index) => namespaceText(levels.slice(0, index + 1))),
        ),
      ),
    ];
  }, [tables]);
  const scopes = [...new Set(['', ...namespaces, namespace])].map(
    (name) => [name, name ? `Namespace ${name}` : 'The whole catalog'] as const,
  );
  return (
    <Page
      title="Optimizers"
      beside={<Choice label="Scope" value={namespace} options={scopes} onChange={setNamespace} />}
    >
      <Loaded of={policies}>
        {(all) => (
          <>
            <div className="cards">
              {OPTIMIZER_KINDS.map((optimizer) => (
                <PolicyCard
                  key={optimizer}
                  scope={{ namespace: namespace || undefined }}
                  optimizer={optimizer}
                  policy={policyFor(all, optimizer, namespace)}
                />
              ))}
            </div>
            <Card
              title="All policies"
              className="fill"
              actions={<small>The most specific one wins</small>}
            >
              <Grid
                label="Policies"
                rows={all}
                empty={
                  <Empty title="No policy yet">
                    Enable an optimizer above, or on one table’s page.
                  </Empty>
                }
                columns={[
                  { header: 'For', cell: (policy) => <ScopeLink policy={policy} /> },
                  { header: 'Optimizer', width: 120, cell: ({ optimizer }) => optimizer },
                  {
                    header: 'State',
                    width: 100,
                    cell: ({ enabled }) => <Badge>{enabled ? 'enabled' : 'disabled'}</Badge>,
                  },
                  { header: 'When', cell: whenText },
                  { header: 'Options', grow: 3, cell: optionsText },
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
