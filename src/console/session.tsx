import { createContext, type ReactNode, useContext, useState } from 'react';
import type { MeJson } from '../auth/access.js';
import type { Right } from '../auth/grants.js';
import { ApiError, call, queries, setToken, useApi } from './api.js';
import logo from './logo.svg';
import { Loaded, Problem } from './ui/states.js';

const Me = createContext<MeJson>({ auth: true, name: '', roles: [], grants: [] });

export const useMe = () => useContext(Me);

/** Only to hide what would be refused: the daemon decides. A subject is `*`, `ns.*` or a table's name. */
export function useRights() {
  const { grants } = useMe();
  const having = (right: Right) => grants.filter(({ rights }) => rights.includes(right));
  return {
    may: (right: Right, subject = '*') =>
      having(right).some(
        ({ on }) => on === subject || (on.endsWith('*') && subject.startsWith(on.slice(0, -1))),
      ),
    maySomewhere: (right: Right) => having(right).length > 0,
  };
}

export function signOut(): void {
  setToken();
  void queries.resetQueries();
}

function SignIn() {
  const [error, setError] = useState<unknown>();
  async function signIn(form: FormData) {
    setToken((form.get('token') as string).trim(), { isKept: form.has('keep') });
    await call('GET', '/me').then(
      () => queries.resetQueries(),
      (refusal: unknown) => {
        setToken();
        setError(refusal);
      },
    );
  }
  return (
    <main className="sign-in">
      <form
        className="card stack"
        onSubmit={(event) => {
          event.preventDefault();
          void signIn(new FormData(event.currentTarget));
        }}
      >
        <h1 className="row">
          <img src={logo} alt="" width={24} /> Sign in to Firn
        </h1>
        <label className="field">
          <span>Token</span>
          <input
            name="token"
            type="password"
            autoComplete="off"
            pattern="[ -~]+"
            autoFocus
            required
          />
          <small>
            From <code>firn token create</code> or your identity provider. The first administrator's
            is in <code>admin.token</code>, in the data directory.
          </small>
        </label>
        <label className="row">
          <input name="keep" type="checkbox" /> Stay signed in on this browser
        </label>
        <Problem error={error} />
        <button className="primary">Sign in</button>
      </form>
    </main>
  );
}

export function Session({ children }: { children: ReactNode }) {
  const me = useApi<MeJson>('/me');
  if (me.error instanceof ApiError && me.error.code === 'UNAUTHENTICATED') return <SignIn />;
  return <Loaded of={me}>{(known) => <Me value={known}>{children}</Me>}</Loaded>;
}
