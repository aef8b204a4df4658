import type { FastifyRequest } from 'fastify';
import { parseTableName, type TableName } from '../../catalog/format/table-name.js';
import { OPTIMIZER_KINDS } from '../../optimizers/option-list.js';
import type { Access } from '../auth/access.js';
import type { Right } from '../auth/grants.js';
import { DEFINITION_KINDS, KINDS } from '../definitions/kinds.js';
import { splitNamespace } from './iceberg/routes.js';

/**
 * What each route takes, checked before its body is read. The daemon does not start with a route
 * that is not here. Where the subject is in the body, or the reply is a listing, the handler asks again.
 */

type Params = Record<string, string | undefined>;

/** `public` takes no token; a route that signs people in checks its own proof. */
export type Rule = 'public' | ((access: Access, params: Params, request: FastifyRequest) => void);

function tableIn({ namespace, table, view }: Params): TableName {
  const name = table ?? view ?? '';
  return namespace === undefined
    ? parseTableName(name)
    : { namespace: splitNamespace(namespace), name };
}

const onCatalog =
  (right: Right): Rule =>
  (access) =>
    access.require(right);
const onNamespace =
  (right: Right): Rule =>
  (access, { namespace }) =>
    access.require(right, splitNamespace(namespace));
const within =
  (right: Right): Rule =>
  (access, { namespace }) =>
    access.requireWithin(right, splitNamespace(namespace));

/** The tables of other catalogs are under no grant but those on everything. */
const onTable =
  (right: Right): Rule =>
  (access, params, { query }) =>
    access.require(right, (query as Params).catalog ? [] : tableIn(params));

const anyRight: Rule = (access) =>
  void (access.principal.run ?? (access.may('run-jobs') || access.requireWithin('read')));
const signedIn: Rule = () => undefined;

const ownRun: Rule = (access, { run }) => {
  const own = access.principal.run?.id;
  if (own === undefined || (run ?? own) !== own)
    throw access.refusal('is not the process of this run');
};

/** A job has a token of its own run too. */
const ownCode: Rule = (access, ...rest) => {
  ownRun(access, ...rest);
  access.require('administer');
};

export const GLUE_ROUTE = 'POST /';

/** Each operation asks for its own right. A run commits over REST, where its commits are counted. */
const anyButRun: Rule = (access, ...rest) => {
  if (access.principal.run) throw access.refusal('may not use the Glue API');
  anyRight(access, ...rest);
};

const NAMESPACE = '/v1/namespaces/:namespace';
const REST_TABLE = `${NAMESPACE}/tables/:table`;
const REST_VIEW = `${NAMESPACE}/views/:view`;
const API = '/api/v1';
const TABLE = '/api/v1/tables/:table';
const RUN = '/api/v1/runs/:run';

/** `at('GET POST', '/a', '/b')` is four routes, one for each method and ending. */
const at = (methods: string, start: string, ...endings: string[]) =>
  methods
    .split(' ')
    .flatMap((method) =>
      (endings.length > 0 ? endings : ['']).map((ending) => `${method} ${start}${ending}`),
    );

const RULES: [Rule, ...string[][]][] = [
  [
    'public',
    at('GET', '/', '', 'assets/:file', 'healthz', 'readyz'),
    at('POST', '/v1/oauth/tokens'),
  ],
  [anyButRun, [GLUE_ROUTE]],
  [signedIn, at('GET', `${API}/me`)],
  [
    anyRight,
    at('GET', '/v1/config'),
    at('GET', API, '/openapi.json', '/node-types', '/runs', '/run-counts', '/overview', '/storage'),
    at('GET', RUN, '', '/logs'),
    at('POST', RUN, '/stop'),
    at('PATCH', RUN, '/properties'),
    at('GET', `${API}/connections/:name/stored`),
    at('POST', `${API}/storage/free`),
  ],
  [
    within('read'),
    at('GET', '/v1/namespaces'),
    at('GET HEAD', NAMESPACE),
    at('GET', NAMESPACE, '/tables', '/views'),
    at(
      'GET',
      API,
      '/tables',
      '/views',
      '/external-tables',
      '/dropped-tables',
      '/policies',
      '/sql/:query/failure',
    ),
    at('POST', API, '/sql', '/sql/page'),
  ],
  [
    within('write'),
    at('POST', '/v1', '/namespaces', '/tables/rename', '/views/rename', '/transactions/commit'),
    at('POST', NAMESPACE, '/tables', '/views'),
    at('POST', API, '/tables', '/uploads'),
  ],
  [within('maintain'), at('PUT PATCH DELETE', API, '/policies')],
  [onNamespace('write'), at('DELETE', NAMESPACE), at('POST', NAMESPACE, '/properties')],
  [
    onTable('read'),
    at('GET HEAD', REST_TABLE),
    at('GET HEAD', REST_VIEW),
    at('GET', REST_TABLE, '/credentials', '/plan/:plan'),
    at('POST', REST_TABLE, '/metrics', '/plan', '/tasks', '/sign'),
    at('DELETE', REST_TABLE, '/plan/:plan'),
    at(
      'GET',
      TABLE,
      '',
      '/history',
      '/files',
      '/partitions',
      '/optimizers',
      '/health',
      '/lineage',
      '/reconcile',
    ),
    at('GET', API, '/views/:view', '/external-tables/:table', '/external-tables/:table/stored'),
  ],
  [
    onTable('write'),
    at('POST DELETE', REST_TABLE),
    at('POST DELETE', REST_VIEW),
    at('PATCH DELETE', TABLE),
    at(
      'POST',
      TABLE,
      '/restore',
      '/rename',
      '/rollback',
      '/fast-forward',
      '/load',
      '/delete',
      '/update',
      '/add-files',
    ),
    at('PUT DELETE', TABLE, '/tags/:ref', '/branches/:ref'),
    at('PUT DELETE', API, '/views/:view'),
    at('DELETE', API, '/external-tables/:table'),
  ],
  [
    onTable('maintain'),
    at(
      'POST',
      `${TABLE}/optimizers`,
      '/orphans/restore',
      ...OPTIMIZER_KINDS.map((kind) => `/${kind}/runs`),
    ),
  ],
  [
    onTable('administer'),
    at('POST', API, '/external-tables/:table/convert', '/tables/:table/reconcile'),
  ],
  [onCatalog('read'), at('GET', '/metrics')],
  [
    onCatalog('run-jobs'),
    at('GET', `${API}/jobs`, '', '/:job', '/:job/bookmarks'),
    at(
      'POST',
      API,
      '/jobs/:job/runs',
      '/connections/:name/test',
      '/crawlers/:name/runs',
      '/rulesets/:name/runs',
      '/triggers/:name/fire',
      '/events/:name',
      '/workflows/:name/runs',
    ),
    at('POST', RUN, '/resume'),
  ],
  [
    onCatalog('create-jobs'),
    at('PUT PATCH DELETE', `${API}/jobs/:job`),
    at('POST', `${API}/jobs/:job/bookmarks`, '/reset', '/rewind', '/release'),
    at(
      'POST',
      API,
      '/graphs/check',
      '/graphs/script',
      '/previews',
      '/apply',
      '/blueprints/:name/runs',
    ),
    at('POST', `${API}/triggers/:name`, '/pause', '/resume'),
  ],
  [
    onCatalog('administer'),
    at('POST', NAMESPACE, '/register', '/register-view'),
    at('POST', TABLE, '/register', '/register-moved'),
    at('GET POST', API, '/credentials'),
    at('DELETE', API, '/credentials/:id'),
    at('GET', API, '/audit', '/nodes'),
  ],
  [
    ownRun,
    at('PUT', RUN, '/hold', '/bookmarks'),
    at('GET', RUN, '/bookmarks', '/counters', '/exports'),
    at('POST', RUN, '/commit', '/apply', '/clearance', '/exports'),
    at('DELETE', RUN, '/exports/:id'),
    at('POST', API, '/storage/sign'),
  ],
  [
    ownCode,
    at('GET PUT', RUN, '/crawl'),
    at('POST', RUN, '/parts', '/ownership'),
    at('GET DELETE', RUN, '/parts/:part'),
  ],
  ...DEFINITION_KINDS.flatMap((kind): [Rule, string[]][] => [
    [onCatalog(KINDS[kind].shownTo ?? 'run-jobs'), at('GET', `${API}/${kind}s`, '', '/:name')],
    [onCatalog(KINDS[kind].changedBy), at('PUT DELETE', `${API}/${kind}s/:name`)],
  ]),
];

export const RULE_OF = new Map(
  RULES.flatMap(([rule, ...routes]) => routes.flat().map((route) => [route, rule] as const)),
);
