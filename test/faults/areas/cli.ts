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
      ['cli/keys/remove.ts', 'of places)', 'of places.slice(-1))'],
      ['cli/keys/remove.ts', 'tables?.map(', 'tables?.slice(-1).map('],
      off('cli/repeated-options.ts', '!takesSeveral && value !== first.value'),
    ],
  },
  {
    promise: 'A count is of the Redis database that was named, behind every prefix',
    project: 'servers',
    tests: ['test/servers/cli-drivers.test.ts', 'test/servers/redis-prefix.test.ts'],
    faults: [
      off('cli/redis-url.ts', 'reason && !client.isCluster'),
      ['store/backends/redis.ts', "!prefix.includes('\\uFFFD')", 'true'],
    ],
  },
];
