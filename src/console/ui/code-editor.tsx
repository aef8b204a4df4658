import { HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { Compartment, EditorState, type Extension, Prec, Transaction } from '@codemirror/state';
import { EditorView, keymap } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import { basicSetup } from 'codemirror';
import { useEffect, useEffectEvent, useRef, useState } from 'react';

const COLOURS = syntaxHighlighting(
  HighlightStyle.define([
    { tag: [tags.keyword, tags.operatorKeyword], color: 'var(--syntax-keyword)' },
    { tag: [tags.string, tags.regexp], color: 'var(--syntax-text)' },
    { tag: [tags.number, tags.bool, tags.null, tags.typeName], color: 'var(--syntax-value)' },
    {
      tag: [tags.definition(tags.propertyName), tags.function(tags.propertyName)],
      color: 'var(--accent)',
    },
    { tag: tags.comment, color: 'var(--muted)' },
  ]),
);

const NONCE = EditorView.cspNonce.of(
  document.querySelector<HTMLElement>('meta[name=style-nonce]')?.nonce ?? '',
);

/** A text that the page puts in is no edit: it cannot be undone, and its mended line ends are not reported. */
const FROM_PAGE = [Transaction.remote.of(true), Transaction.addToHistory.of(false)];

const isEdit = (transaction: Transaction) =>
  transaction.docChanged && !transaction.annotation(Transaction.remote);

interface EditorProps {
  readonly label: string;
  readonly value: string;
  readonly language: Extension;
  /** Without it, the text can only be read. */
  readonly onChange?: (text: string) => void;
  /** On Ctrl-Enter. */
  readonly onSubmit?: () => void;
}

export function CodeEditor({ label, value, language, onChange, onSubmit }: EditorProps) {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(undefined);
  const [settings] = useState(() => new Compartment());
  const changed = useEffectEvent((text: string) => text !== value && onChange?.(text));
  const submitted = useEffectEvent(() => {
    onSubmit?.();
    return onSubmit !== undefined;
  });

  useEffect(() => {
    const extensions = [
      ...[NONCE, basicSetup, COLOURS, settings.of([])],
      Prec.highest(keymap.of([{ key: 'Mod-Enter', run: () => submitted() }])),
      EditorView.updateListener.of(
        ({ transactions, state }) => transactions.some(isEdit) && changed(state.doc.toString()),
      ),
    ];
    const own = (view.current = new EditorView({ parent: host.current ?? undefined, extensions }));
    return () => own.destroy();
  }, [host, view, settings]);

  const isFixed = !onChange;
  useEffect(() => {
    const all = [
      language,
      EditorState.readOnly.of(isFixed),
      EditorView.contentAttributes.of({ 'aria-label': label }),
    ];
    view.current?.dispatch({ effects: settings.reconfigure(all) });
  }, [view, settings, language, isFixed, label]);

  useEffect(() => {
    const shown = view.current?.state.doc;
    if (shown && shown.toString() !== value)
      view.current?.dispatch({
        changes: { from: 0, to: shown.length, insert: value },
        annotations: FROM_PAGE,
      });
  }, [view, value]);

  return <div className="editor" ref={host} />;
}
