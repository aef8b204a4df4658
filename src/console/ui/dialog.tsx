import { type ReactNode, useEffect, useId, useRef } from 'react';
import { createPortal } from 'react-dom';

interface DialogProps {
  readonly title: string;
  readonly onClose: () => void;
  readonly onSubmit: () => void;
  /** Beside the one that closes it. */
  readonly buttons: ReactNode;
  readonly children: ReactNode;
}

/** The browser's own, which traps the focus and closes on Escape. */
export function Dialog({ title, onClose, onSubmit, buttons, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useEffect(() => void (dialog.current?.open || dialog.current?.showModal()), [dialog]);
  return createPortal(
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          event.stopPropagation();
          onSubmit();
        }}
      >
        <h2 id={id}>{title}</h2>
        <div className="stack">{children}</div>
        <footer className="row">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          {buttons}
        </footer>
      </form>
    </dialog>,
    document.body,
  );
}
