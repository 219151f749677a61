// Prisma runs query hooks in the order of their extensions, and gives an extension the client that it extends. So no
// one place is safe for the sealing: a later hook could add plaintext, and an earlier extension holds a client that
// does not seal. Each extension is therefore split. Its hooks go beneath the sealing, and the rest of it above.
import { usageError } from '../../base/errors.js';
import type { Client } from './client.js';

interface Extension {
  name?: string;
  query?: object;
  client?: object;
}

export interface Sealer {
  /** Adds the extension that seals, and gives the client that has it. */
  seal(client: Client, members: object): Client;
  /** Wraps each client that is handed out. */
  finish(client: Client): Client;
}

export function layered(base: Client, sealer: Sealer): Client {
  // An extended client has no $on.
  if (typeof base.$on !== 'function') {
    throw usageError(
      'Add sealFields once, and before your other extensions. One that comes earlier holds a client that stores plaintext.',
    );
  }
  const add = (client: Client, extension: Extension): Client => base.$extends.call(client, extension);

  function membersAfter(extensions: readonly Extension[]): object {
    return {
      $extends(this: Client, next: Extension | ((client: Client) => Client)): Client {
        return typeof next === 'function' ? next(this) : build([...extensions, next]);
      },
    };
  }

  function build(extensions: readonly Extension[]): Client {
    let client = base;
    for (const { name, query } of extensions) if (query) client = add(client, { name, query });
    client = sealer.seal(client, membersAfter([]));
    for (const [index, { query: _hooks, ...rest }] of extensions.entries()) {
      const members = membersAfter(extensions.slice(0, index + 1));
      client = add(client, { ...rest, client: { ...rest.client, ...members } });
    }
    return sealer.finish(client);
  }

  return build([]);
}
