import { off, without } from '../fault.js';

const [cache, provider, record, tenantKeys] = ['cache', 'provider', 'record', 'tenant-keys'].map(
  (name) => `tenants/${name}.ts`,
);
const tests = ['test/tenants/tenant-keys.test.ts'];

export const FAULTS = [
  {
    promise: "A tenant's key is random, made once, by a write, and stored before it seals",
    tests,
    faults: [
      [record, 'crypto.getRandomValues(new Uint8Array(KEY_LENGTH))', 'new Uint8Array(KEY_LENGTH).fill(1)'],
      [cache, 'record ?? newTenant(this.now())', 'newTenant(this.now())'],
      [
        'store/sealed-records.ts',
        'if (written) return written;',
        'return written ?? { ...seen, value: next.value };',
      ],
      [provider, 'currentId(): MaybePromise', 'unused(): MaybePromise'],
      [tenantKeys, 'create = false', 'create = true'],
    ],
  },
  {
    promise: 'An erasure is final, holds at once here, and within cacheFor elsewhere',
    tests,
    faults: [
      [
        tenantKeys,
        'isErased(record) ? record : change(record)',
        'change(isErased(record) ? undefined : record)',
      ],
      [tenantKeys, '{ erasedAt: this.#cache.now() }', 'record'],
      without(tenantKeys, 'this.#cache.forget(tenant);'),
      off(cache, 'last.arrived > asked.order'),
      [cache, 'Math.abs(this.now() - asked.time) < cacheFor', 'true'],
      [cache, 'performance.now() - asked.ticks < cacheFor', 'true'],
      [cache, 'this.#isCurrent(snapshot) ? snapshot : this.readAnew(tenant)', 'snapshot'],
    ],
  },
  {
    promise: 'A missing or foreign entry is no erasure, and a key that writes is not retired',
    tests,
    faults: [
      [provider, "if (snapshot.state === 'erased') throw", "if (snapshot.state !== 'active') throw"],
      [record, 'Object.keys(record!).length === 1', 'true'],
      [record, 'index <= keys.indexOf', 'index === keys.indexOf'],
      [record, 'index <= keys.indexOf', 'index < keys.indexOf'],
      [record, 'tenant.lastNumber + step', 'tenant.lastNumber + 1'],
      [cache, 'before ?? this.#dropped.get(tenant)', 'before'],
    ],
  },
  {
    promise: "A tenant's new key is found at once, with few loads and a bounded cache",
    tests,
    faults: [
      [provider, 'snapshot.order > calledAt', 'true'],
      [tenantKeys, '2 * this.cacheFor', '0'],
      [cache, 'sinceMiss >= MISS_COOLDOWN_MS', 'true'],
      [record, 'mark === known.mark', 'true'],
      [cache, 'pending.nextRead ??=', 'pending.nextRead ='],
      [cache, 'this.#snapshots.size < this.#settings.cacheSize', 'true'],
    ],
  },
  {
    promise: 'A token in memory goes to no other tenant, and not to an erased one',
    tests: ['test/tenants/tenant-uses.test.ts'],
    faults: [
      without('tokens/unsaved.ts', 'if (denial) throw denial;'),
      ['tokens/token-cache.ts', 'this.#entries.store.serializer.deserialize(record)', 'record'],
    ],
  },
  {
    promise: "No rollback takes a tenant's key away",
    tests: ['test/tenants/tenants-embedded.test.ts'],
    faults: [off('store/backends/sql.ts', 'isFinal && isInTransaction()')],
  },
  {
    promise: 'The command line erases only a tenant that exists, and asks first',
    tests: ['test/cli/tenants.test.ts'],
    faults: [off('cli/tenants.ts', '!options.yes'), off('cli/tenants.ts', '!options.force')],
  },
];
