import type { Command } from 'commander';
import type { BookmarksJson } from '../../api/native/job-state.js';
import { jobCommand } from '../arguments.js';
import { Client, path } from '../client.js';
import { facts, listing, sections } from '../output.js';

function bookmarksText({ job, mode, heldFor, sources, commits }: BookmarksJson): string {
  return sections(
    facts({ Job: job, Bookmarks: mode, 'Held for': heldFor.join(', ') }),
    listing(
      sources,
      'Nothing has been read: the next run reads everything.',
      ({ name, files, snapshotId, position }) => ({
        bookmark: name,
        files: (snapshotId ?? position) ? null : files,
        snapshot: snapshotId,
        position: Array.isArray(position)
          ? position.map((pair: string[]) => pair.join('=')).join(' ')
          : (position as string | null),
      }),
    ),
    listing(commits, '', ({ run, committedAt }) => ({ 'moved by run': run, at: committedAt })),
  );
}

export function addBookmarkCommands(job: Command): void {
  const parent = job.command('bookmark').description('what a job has already read');
  const add = (
    name: string,
    description: string,
    change?: (client: Client, job: string, run?: string) => Promise<unknown>,
  ) =>
    jobCommand(parent, name, description).action(async function (this: Command) {
      const client = new Client(this);
      const [own = '', run] = this.args;
      await change?.(client, own, run);
      client.print(
        await client.call<BookmarksJson>('GET', path`/jobs/${own}/bookmarks`),
        bookmarksText,
      );
    });
  const setMode = (bookmarks: string) => (client: Client, name: string) =>
    client.call('PATCH', path`/jobs/${name}`, { bookmarks });

  add('show', "describe a job's bookmarks");
  add('pause', 'have runs read what is new without moving the bookmarks', setMode('pause'));
  add('resume', 'have runs move the bookmarks again', setMode('enable'));
  add('reset', 'have the next run read everything; no row is deleted', (client, name) =>
    client.call('POST', path`/jobs/${name}/bookmarks/reset`),
  );
  add('release', 'let a held job run with its bookmarks as they are', (client, name) =>
    client.call('POST', path`/jobs/${name}/bookmarks/release`),
  );
  add('rewind', 'put the bookmarks where a run left them; no row is deleted', (client, name, run) =>
    client.call('POST', path`/jobs/${name}/bookmarks/rewind`, { run }),
  ).argument('<RUN>', 'the run');
}
