import type { Command } from 'commander';
import type { DefinitionJson } from '../api/native/definitions.js';
import type { DefinitionKind } from '../definitions/store.js';
import { Client, path, query } from './client.js';
import type { Members } from './declarations.js';
import { listing, printable } from './output.js';

type Cells = Record<string, string | number | boolean | null | undefined>;

/** The commands of one kind of definition. It has `list`, `show` and `delete` from the start. */
export class DefinitionCommands<Json extends object = object> {
  private readonly parent: Command;

  constructor(
    program: Command,
    private readonly kind: DefinitionKind,
    description: string,
    cells: (item: Json & DefinitionJson) => Cells,
  ) {
    this.parent = program.command(kind).description(description);
    this.parent
      .command('list')
      .description(`list ${kind}s`)
      .action(async (_: object, command: Command) => {
        const client = new Client(command);
        client.print(await client.call<(Json & DefinitionJson)[]>('GET', `/${kind}s`), (items) =>
          listing(items, `No ${kind}s.`, (item) => ({ [kind]: item.name, ...cells(item) })),
        );
      });
    this.command('show', `describe a ${kind}`).action(
      async (name: string, _: object, command: Command) => {
        const client = new Client(command);
        const { stringify } = await import('yaml');
        client.print(await client.call('GET', this.route(name)), (item) =>
          printable(stringify(item).trimEnd(), '\n\t'),
        );
      },
    );
    this.command('delete', `delete a ${kind}`).action(
      async (name: string, _: object, command: Command) => {
        const client = new Client(command);
        client.print(await client.call('DELETE', this.route(name)), () =>
          printable(`Deleted the ${kind} ${name}`),
        );
      },
    );
  }

  route(name: string): string {
    return `/${this.kind}s${path`/${name}`}`;
  }

  command(
    name: string,
    description: string,
    [argument, about] = ['<NAME>', `the ${this.kind}`],
  ): Command {
    return this.parent.command(name).description(description).argument(argument, about);
  }

  /** The caller adds its own flags, and an action that calls `store`. */
  create(): Command {
    return this.command('create', `store a ${this.kind}`).option(
      '--replace',
      'replace it if it exists',
    );
  }

  /** `given` is laid over what `file` declares. */
  async store(command: Command, name: string, given: Members, file?: string): Promise<void> {
    const { kind } = this;
    const client = new Client(command);
    const body = await (await import('./declarations.js')).readOne(kind, given, file);
    const route =
      this.route(name) + query({ replace: command.opts<{ replace?: boolean }>().replace });
    client.print(await client.call('PUT', route, body), () =>
      printable(`Stored the ${kind} ${name}`),
    );
  }
}

export const FILE_HELP = 'a YAML or JSON file with its members, as `firn apply` reads it';
