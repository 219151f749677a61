// An upsert by an encrypted field is a look-up and then a write, so another can make the row in between.
import { type Call, type Client, withOperations } from './client.js';
import type { Model } from './schema.js';

const UNIQUE_VIOLATION = 'P2002';
const AWAITING: unknown[] = ['then', 'catch', 'finally'];

/** An upsert that loses that race runs once more, and then finds the row. */
export function retryingUpserts(client: Client, models: readonly Model[]): Client {
  return withOperations(client, models, (name, call) => (name === 'upsert' ? retrying(call) : undefined));
}

/** Only a query that is awaited alone is run again. `$transaction([...])` does not start its queries by `then`. */
function retrying(upsert: Call): Call {
  return (given) => {
    let outcome: Promise<unknown> | undefined;
    return new Proxy(upsert(given), {
      get(query, name) {
        if (!AWAITING.includes(name)) return Reflect.get(query, name);
        return (...handlers: unknown[]): unknown => {
          outcome ??= query.catch((error) => {
            if (error?.code !== UNIQUE_VIOLATION) throw error;
            return upsert(given);
          });
          return Reflect.get(outcome, name).apply(outcome, handlers);
        };
      },
    });
  };
}
