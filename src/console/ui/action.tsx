import { useMutation } from '@tanstack/react-query';
import type { LucideIcon } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate } from 'react-router';
import { problemOf } from '../../../config/errors.js';
import { queries } from '../api.js';
import { Dialog } from './dialog.js';
import type { Schema, Values } from './schema.js';
import { SchemaForm } from './schema-form.js';
import { Problem, Spinner } from './states.js';
import { toast } from './toasts.js';

/** What to tell people, and where to take them. */
export type Outcome = { readonly say?: string; readonly go?: string } | void;

interface ActionProps<Given> {
  readonly label: string;
  readonly icon?: LucideIcon;
  readonly look?: 'primary' | 'danger' | 'quiet';
  readonly isAllowed?: boolean;
  readonly isDisabled?: boolean;
  /** With a title it asks first, in a dialog. Anything destructive has one, and says there what is lost. */
  readonly title?: string;
  readonly confirm?: string;
  readonly isDestructive?: boolean;
  readonly form?: Schema;
  readonly initial?: Partial<Given>;
  readonly run: (values: Given) => Promise<Outcome> | Outcome;
  readonly children?: ReactNode | ((values: Given, set: (values: Given) => void) => ReactNode);
}

/** A button that changes something. All that is on show is then read again. */
export function Action<Given extends object = Values>(props: ActionProps<Given>) {
  const {
    label,
    icon: Icon,
    look,
    isAllowed = true,
    isDisabled,
    title,
    form,
    initial = {},
    run,
    children,
  } = props;
  const [values, setValues] = useState<Given>();
  const navigate = useNavigate();
  const { mutate, reset, isPending, error } = useMutation({
    mutationFn: async (given: Given) => run(given),
    async onSuccess(outcome) {
      if (outcome?.say) toast(outcome.say);
      if (outcome?.go) await navigate(outcome.go);
      setValues(undefined);
    },
    onError: (failure) => void (title ?? toast(problemOf(failure), 'bad')),
    onSettled: () => void queries.invalidateQueries(),
  });
  if (!isAllowed) return null;

  function ask() {
    reset();
    setValues(initial as Given);
  }
  const submit = (
    <button
      className={(props.isDestructive ?? look === 'danger') ? 'primary danger' : 'primary'}
      disabled={isPending}
    >
      {isPending && <Spinner />}
      {props.confirm ?? label}
    </button>
  );
  return (
    <>
      <button
        type="button"
        className={look}
        disabled={isDisabled || isPending}
        onClick={title ? ask : () => mutate(initial as Given)}
      >
        {isPending && !title ? <Spinner /> : Icon && <Icon />}
        {label}
      </button>
      {title && values && (
        <Dialog
          title={title}
          onClose={() => setValues(undefined)}
          onSubmit={() => mutate(values)}
          buttons={submit}
        >
          {typeof children === 'function' ? children(values, setValues) : children}
          {form && (
            <SchemaForm
              schema={form}
              values={values as Values}
              onChange={(next) => setValues(next as Given)}
            />
          )}
          <Problem error={error} />
        </Dialog>
      )}
    </>
  );
}
