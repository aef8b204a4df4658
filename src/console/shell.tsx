import {
  Activity,
  Boxes,
  Cable,
  Gauge,
  LayoutDashboard,
  LogOut,
  type LucideIcon,
  Radar,
  ShieldCheck,
  SquareCode,
  SunMoon,
  Table2,
  Terminal,
  Timer,
  Workflow,
} from 'lucide-react';
import { useEffect, useState } from 'react';
import { Link, NavLink, Outlet, useLocation, useRouteError } from 'react-router';
import type { Right } from '../auth/grants.js';
import logo from './logo.svg';
import { Session, signOut, useMe, useRights } from './session.js';
import { Page } from './ui/layout.js';
import { Empty, Problem } from './ui/states.js';
import { Toasts } from './ui/toasts.js';

type Place = readonly [to: string, label: string, LucideIcon];

const SECTIONS: readonly [heading: string, Right | undefined, Place[]][] = [
  [
    '',
    undefined,
    [
      ['/', 'Overview', LayoutDashboard],
      ['/runs', 'Runs', Activity],
    ],
  ],
  [
    'Catalog',
    'read',
    [
      ['/tables', 'Tables', Table2],
      ['/sql', 'SQL', Terminal],
      ['/optimizers', 'Optimizers', Gauge],
    ],
  ],
  [
    'Pipelines',
    'run-jobs',
    [
      ['/jobs', 'Jobs', SquareCode],
      ['/workflows', 'Workflows', Workflow],
      ['/triggers', 'Triggers', Timer],
      ['/crawlers', 'Crawlers', Radar],
      ['/connections', 'Connections', Cable],
      ['/rulesets', 'Rulesets', ShieldCheck],
      ['/blueprints', 'Blueprints', Boxes],
    ],
  ],
];

const THEMES = ['system', 'light', 'dark'];

function useTheme() {
  const [theme, setTheme] = useState(localStorage.getItem('firn-theme') ?? 'system');
  useEffect(() => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem('firn-theme', theme);
  }, [theme]);
  return { theme, next: () => setTheme(THEMES[THEMES.indexOf(theme) + 1] ?? 'system') };
}

function Navigation({ theme, next }: ReturnType<typeof useTheme>) {
  const me = useMe();
  const { maySomewhere } = useRights();
  return (
    <nav className="navigation" aria-label="Main">
      <button className="skip" onClick={() => document.querySelector('main')?.focus()}>
        Skip to the page
      </button>
      <Link to="/" className="brand">
        <img src={logo} alt="" width={20} /> <span>Firn</span>
      </Link>
      {SECTIONS.filter(([, right]) => !right || maySomewhere(right)).map(([heading, , places]) => (
        <div key={heading}>
          {heading && <h2>{heading}</h2>}
          {places.map(([to, label, Icon]) => (
            <NavLink key={to} to={to} end={to === '/'} title={label}>
              <Icon /> <span>{label}</span>
            </NavLink>
          ))}
        </div>
      ))}
      <footer>
        <button onClick={next} title="Theme">
          <SunMoon /> <span>Theme: {theme}</span>
        </button>
        {me.auth && (
          <button onClick={signOut} title="Sign out">
            <LogOut /> <span>Sign out {me.name}</span>
          </button>
        )}
      </footer>
    </nav>
  );
}

export function Shell() {
  const theme = useTheme();
  // A page starts afresh for another table or job, and keeps its state across its own tabs.
  const subject = useLocation().pathname.split('/', 3).join('/');
  return (
    <Session>
      <div className="shell">
        <Navigation {...theme} />
        <main key={subject} tabIndex={-1}>
          <Outlet />
        </main>
      </div>
      <Toasts />
    </Session>
  );
}

export const NoPage = () => (
  <Page title="Not found">
    <Empty title="There is no such page">
      <Link to="/">Go to the overview</Link>
    </Empty>
  </Page>
);

export const Crash = () => (
  <Page title="This page cannot be shown">
    <Problem error={useRouteError()} retry={() => location.reload()} />
  </Page>
);
