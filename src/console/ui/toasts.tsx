import { X } from 'lucide-react';
import { useSyncExternalStore } from 'react';

interface Toast {
  readonly id: number;
  readonly text: string;
  readonly tone: 'good' | 'bad';
}

const SHOWN_MS = 5000;

let toasts: readonly Toast[] = [];
let lastId = 0;
const listeners = new Set<() => void>();

function show(next: readonly Toast[]): void {
  toasts = next;
  for (const listener of listeners) listener();
}

const dismiss = (id: number) => show(toasts.filter((each) => each.id !== id));

/** A failure stays until it is dismissed. */
export function toast(text: string, tone: Toast['tone'] = 'good'): void {
  const id = ++lastId;
  show([...toasts.slice(-3), { id, text, tone }]);
  if (tone === 'good') setTimeout(() => dismiss(id), SHOWN_MS);
}

const subscribe = (listener: () => void) => {
  listeners.add(listener);
  return () => void listeners.delete(listener);
};

export const Toasts = () => (
  <div className="toasts" aria-live="polite">
    {useSyncExternalStore(subscribe, () => toasts).map(({ id, text, tone }) => (
      <div key={id} className={`toast ${tone}`}>
        <p>{text}</p>
        <button className="quiet" aria-label="Dismiss" onClick={() => dismiss(id)}>
          <X />
        </button>
      </div>
    ))}
  </div>
);
