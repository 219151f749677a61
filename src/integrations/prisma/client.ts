// What this adapter uses of Prisma Client, and how it reaches into a client's models.
import type { Arguments } from './arguments.js';
import type { Model } from './schema.js';
import type { RawQuery } from './uniqueness.js';

export interface Delegate {
  fields: Record<string, unknown>;
  findFirst(given: Arguments): Promise<Arguments | null>;
}

export type Client = Record<string, Delegate | undefined> & {
  $queryRawUnsafe: RawQuery;
  $extends(this: Client, extension: object): Client;
  $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown>;
};

export type Call = (given: Arguments) => Promise<unknown>;

export function delegateName({ name }: Model): string {
  return name[0]!.toLowerCase() + name.slice(1);
}

/** The same client, with these models' operations replaced by what `wrap` gives, if it gives anything. */
export function withOperations(
  client: Client,
  models: Iterable<Model>,
  wrap: (name: string, call: Call) => Call | undefined,
): Client {
  const delegates = new Set([...models].flatMap((model) => [model.name, delegateName(model)]));
  // An extension's methods reach the operations beneath them through `$parent`.
  const parentOf = (parent: Client | undefined): Client | undefined => parent && new Proxy(parent, ofClient);
  const ofDelegate: ProxyHandler<Delegate> = {
    get(delegate, name, receiver) {
      const member = Reflect.get(delegate, name);
      if (name === '$parent') return parentOf(member);
      if (typeof name !== 'string' || typeof member !== 'function') return member;
      return wrap(name, (given) => member.call(receiver, given)) ?? member;
    },
  };
  const ofClient: ProxyHandler<Client> = {
    get(target, name) {
      const member = Reflect.get(target, name);
      if (name === '$parent') return parentOf(member);
      return delegates.has(name as string) ? new Proxy(member, ofDelegate) : member;
    },
  };
  return new Proxy(client, ofClient);
}
