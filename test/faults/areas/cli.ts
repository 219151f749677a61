import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'An edit of a keyring loses no key, and opens the file to nobody',
    tests: ['test/cli/keyring-edits.test.ts'],
    faults: [
      ['cli/keys/keyring-edits.ts', 'sameEntries(parseEntries(edited), expected)', 'true'],
      ['cli/keys/keyring-file.ts', '0o770', '0o777'],
      off('node/atomic-write.ts', 'fresh.uid !== old.uid || fresh.gid !== old.gid'),
    ],
  },
  {
    promise: 'A rewrap writes only keys that unwrap, and loses none',
    tests: ['test/cli/rewrap.test.ts'],
    faults: [
      off('cli/keys/rewrap.ts', '!equalBytes(secret, key.secret)'),
      off('cli/keys/rewrap.ts', '!sameEntries(file.entries, before.entries)'),
      ['cli/keys/index.ts', 'equalBytes(old.bytes, entry.bytes)', 'true'],
      ['cli/keys/rewrap.ts', 'leftOver !== process.env[PHRASE]', 'false'],
    ],
  },
  {
    promise: 'keys add mixes in no key under another wrapper',
    tests: ['test/cli/keys.test.ts'],
    faults: [without('cli/keys/index.ts', 'if (!isVerified) checkSameLength(checked, bytes);')],
  },
  {
    promise: 'keys remove --check keeps a key that a store may use',
    tests: ['test/cli/store.test.ts'],
    faults: [
      without('cli/keys/remove.ts', 'refuseIfUsed(census, id, place);'),
      ['cli/keys/remove.ts', 'if (unreadable)', 'if (false)'],
      ['cli/keys/remove.ts', 'of stores)', 'of stores.slice(-1))'],
      ['cli/keys/remove.ts', 'tables?.map(', 'tables?.slice(-1).map('],
      off('cli/repeated-options.ts', '!takesSeveral && value !== first.value'),
    ],
  },
  {
    promise: 'A key is destroyed only after a complete count has found nothing that may use it',
    tests: ['test/config/config.test.ts'],
    faults: [
      ['config/removal.ts', 'reasons = problems.map(', 'reasons = problems.slice(0, 0).map('],
      ['config/removal.ts', 'isOfKeyring || !usesKeyring || !namesake', 'usesKeyring'],
      ['config/removal.ts', 'note(countIn(usage, UNREADABLE),', 'note(0,'],
      off('config/removal.ts', 'searchKey?.isCurrent'),
      ['config/removal.ts', 'note(countIn(search!.usage, key.id),', 'note(0,'],
      off('config/removal.ts', 'searchKey || !isOfKeyring'),
      ['config/removal.ts', 'let isHeld = false', 'let isHeld = true'],
      without('config/removal.ts', 'await waitUntilSettled(edited);'),
      without('config/removal.ts', 'checkNotCached(status, id, tenants.cacheFor);'),
      ['config/places.ts', 'keyIds.length === 0', 'true'],
      ['config/census.ts', 'else found.push([subject, usage]);', ''],
      ['config/census.ts', 'parts.has(EVERY_ROW) ||', 'true ||'],
      off('config/removal.ts', 'missing.length > 0'),
      ['config/removal.ts', 'census.counts.some(isEvidence)', 'true'],
      ['config/census.ts', 'if (!withTenants)', 'if (true)'],
      off('config/census.ts', '!counts.some(({ usesKeyring }) => usesKeyring)'),
    ],
  },
  {
    promise: 'reencrypt writes only with the right keys, and encrypts or decrypts only what was declared',
    tests: ['test/config/config.test.ts'],
    faults: [
      ['config/census.ts', 'id === current.id && ownId === id', 'true'],
      off('config/reencrypt.ts', 'unknown > 0 && reindex !== true'),
      ['config/reencrypt.ts', 'sealed.readsPlaintext && ', ''],
      ['config/reencrypt.ts', 'entry.where !== undefined', 'true'],
      off('config/reencrypt.ts', 'decrypt !== true'),
    ],
  },
  {
    promise: 'The commands heed the configuration file, and print nothing of its own',
    tests: ['test/cli/config.test.ts'],
    faults: [
      off('cli/keys/remove.ts', 'config && !force'),
      off('cli/keys/remove.ts', 'places > 0 && !sameEntries(keyring.entries, target.entries)'),
      ['cli/tenants.ts', 'loaded ?? (await loadConfigForRemoval(', 'loaded && (await loadConfigForRemoval('],
      ['cli/config-file.ts', 'other === undefined', 'true'],
      without('cli/config-file.ts', '  divertOtherOutput();'),
    ],
  },
  {
    promise: 'A count is of the Redis database that was named, behind every prefix',
    project: 'servers',
    tests: ['test/servers/cli-drivers.test.ts', 'test/servers/redis-prefix.test.ts'],
    faults: [
      off('cli/redis-url.ts', 'failures.length > 0'),
      ['store/backends/redis.ts', "!prefix.includes('\\uFFFD')", 'true'],
    ],
  },
];
