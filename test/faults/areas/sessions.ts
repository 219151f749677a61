import { without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'Store entries, sessions and cookies stay in their place',
    tests: ['test/store/embedded.test.ts', 'test/integrations'],
    faults: [
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${namespace}`'],
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${key}`'],
      ['store/sealed-store.ts', "hasCode(error, 'ERR_EXPIRED')", 'true'],
      ['integrations/express-session.ts', 'if (!isBadRecord(error)) throw error;', ''],
      ['integrations/express-session.ts', '(current) => current && (', '(current) => ('],
      ['integrations/cookie.ts', '\\0${name}`', '`'],
      without('integrations/cookie.ts', "encrypt: 'all'"),
    ],
  },
];
