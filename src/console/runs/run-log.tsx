import { useEffect, useRef, useState } from 'react';
import { path, send } from '../api.js';
import { Empty, Problem } from '../ui/states.js';

const KEPT_CHARACTERS = 500_000;
const POLL_MS = 700;

/** Follows a run's output, and stays at its end unless one has scrolled away. */
export function RunLog({ id, isActive }: { id: string; isActive: boolean }) {
  const [{ text, error }, setLog] = useState<{ text: string; error?: unknown }>({ text: '' });
  const box = useRef<HTMLPreElement>(null);
  const isAtEnd = useRef(true);

  useEffect(() => {
    const over = new AbortController();
    const decoder = new TextDecoder();
    let offset = 0;
    let all = '';
    async function follow() {
      while (!over.signal.aborted) {
        const bytes = await (
          await send('GET', `${path`/runs/${id}/logs`}?offset=${offset}`, undefined, over.signal)
        ).arrayBuffer();
        offset += bytes.byteLength;
        all = (all + decoder.decode(bytes, { stream: true })).slice(-KEPT_CHARACTERS);
        if (bytes.byteLength > 0) setLog({ text: all });
        else if (isActive) await new Promise((resolve) => setTimeout(resolve, POLL_MS));
        else return;
      }
    }
    follow().catch(
      (failure: unknown) => over.signal.aborted || setLog({ text: all, error: failure }),
    );
    return () => over.abort();
  }, [id, isActive]);

  useEffect(
    () => void (isAtEnd.current && box.current?.scrollTo(0, box.current.scrollHeight)),
    [text, box, isAtEnd],
  );

  return (
    <>
      <Problem error={error} />
      {text.length === KEPT_CHARACTERS && (
        <p className="note">
          Only the end is shown. <code>firn run logs {id}</code> gives all of it.
        </p>
      )}
      {text ? (
        <pre
          className="log"
          ref={box}
          tabIndex={0}
          aria-label="Log"
          onScroll={({ currentTarget: own }) =>
            (isAtEnd.current = own.scrollHeight - own.scrollTop - own.clientHeight < 30)
          }
        >
          {text}
        </pre>
      ) : (
        <Empty title={isActive ? 'No output yet' : 'It wrote no output'} />
      )}
    </>
  );
}
