import { randomUUID } from 'node:crypto';
import { onTestFinished, vi } from 'vitest';
import { inspect } from '../../src/index.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { Box, serializerFor } from '../support/setup.js';

export const CACHE_FOR = 60_000;
export const keyIdOf = (record) => inspect(record).keyId;

/** One process's way to a backend. It counts calls, can be down, and can hold the answer to one call back. */
function linkTo(shared) {
  const holds = new Map();
  const link = { isDown: false, get: 0, swap: 0, delay: () => undefined, backend: { ...shared } };
  for (const method of ['get', 'swap']) {
    link.backend[method] = async (...call) => {
      link[method]++;
      const hold = holds.get(method);
      holds.delete(method);
      if (link.isDown) throw new Error('down');
      await link.delay();
      if (hold?.when === 'before') await hold.wait();
      const answer = await shared[method](...call);
      if (hold?.when === 'after') await hold.wait();
      await link.delay();
      return answer;
    };
  }
  /** Stops the next call, `before` or `after` it takes effect. `reached` says when, and `release` lets it go on. */
  link.hold = (method, when) => {
    const gate = {};
    const released = new Promise((release, fail) => Object.assign(gate, { release, fail }));
    gate.reached = new Promise((arrive) => holds.set(method, { when, wait: () => (arrive(), released) }));
    return gate;
  };
  return link;
}

/** A key store and a clock. `join` gives what one more process on them has. */
export function fleetOn(backend = memoryBackend()) {
  const clock = { time: Date.now() };
  const namespace = randomUUID();
  function join({ keys, onError, ...options } = {}) {
    const link = linkTo(backend);
    const serializer = serializerFor([Box], { now: () => clock.time, ...(keys && { keys }) });
    const keyStore = new SealedStore({ serializer, backend: link.backend, namespace, onError });
    const tenants = new TenantKeys({ store: keyStore, ...options });
    const of = (tenant) => serializer.withKeys(tenants.keysOf(tenant));
    const storeOf = (tenant, name = 'data', storeOptions = {}) =>
      new SealedStore({
        serializer: of(tenant),
        backend,
        namespace: `${namespace}/${tenant}/${name}`,
        ...storeOptions,
      });
    return { link, serializer, keyStore, tenants, of, storeOf };
  }
  return { backend, clock, namespace, join };
}

/** Gives the codes of the warnings since this call. */
export function watchWarnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([, { code }]) => code);
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
export const outcomeOf = (promise) => promise.catch((error) => error.code);
