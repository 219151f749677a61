import { describe, expect, test, vi } from 'vitest';
import { defineClass, inspect, redact } from '../../src/index.js';
import {
  SECRET,
  Box,
  classNamed,
  codeOf,
  errorOf,
  holds,
  make,
  printed,
  roundTrip,
  serializerFor,
} from '../support/setup.js';
import './warnings.js';

/** One release of an application, with its own idea of the class "User". */
function release(options = {}, name = 'User') {
  const type = classNamed(name, typeof options === 'function' ? options(() => type) : options);
  const serializer = serializerFor([type]);
  const read = (record) => serializer.deserializeSync(record);
  return {
    type,
    read,
    write: (fields) => serializer.serializeSync(make(type, fields)),
    rewrite: (record) => serializer.serializeSync(read(record)),
  };
}

describe('classes change', () => {
  const record = release({ encrypted: ['token'] }).write({ name: 'ada', token: SECRET });

  test('an added field gets its default from create', () => {
    expect(
      release((type) => ({ create: () => make(type(), { theme: 'light', name: '' }) })).read(record),
    ).toEqual({ theme: 'light', name: 'ada', token: SECRET });
  });

  test('a removed field is kept, dropped or rejected', () => {
    const reader = (unknownFields) => release({ fields: ['name'], unknownFields });
    expect(reader('keep').read(record)).toEqual({ name: 'ada', token: SECRET });
    expect(reader('drop').read(record)).toEqual({ name: 'ada' });
    expect(codeOf(() => reader('reject').read(record))).toBe('ERR_VALIDATION');
    expect(codeOf(() => reader('reject').write({ other: 1 }))).toBe('ERR_UNSERIALIZABLE');
  });

  test('a write that would be dropped on read is refused, and the cures work', () => {
    const Base = classNamed('Base', { fields: ['id'], unknownFields: 'drop' });
    const write = (options) => {
      const Payer = defineClass(class extends Base {}, { name: 'Payer', ...options });
      return roundTrip(serializerFor([Payer]), make(Payer, { id: 1, balance: 500 }));
    };
    expect(errorOf(write)).toMatchObject({ code: 'ERR_UNSERIALIZABLE', path: 'Payer.balance' });
    expect(write({ fields: ['balance'] })).toEqual({ id: 1, balance: 500 });
    expect(write({ transient: ['balance'] })).toEqual({ id: 1 });
  });

  test('a field that became transient is not read', () =>
    expect(release({ transient: ['token'] }).read(record)).toEqual({ name: 'ada' }));

  test('a renamed class reads through its alias, and writes its new name', () => {
    expect(inspect(release({ aliases: ['User'] }, 'Member').rewrite(record)).classes).toEqual(['Member']);
  });

  test('versions chain through migrate', () => {
    const migrate = vi.fn((fields, from) => {
      if (from < 2) fields = { fullName: fields.name, token: fields.token };
      return from < 3 ? { names: [fields.fullName], token: fields.token } : fields;
    });
    const third = release({ version: 3, migrate, encrypted: ['token'] });
    expect(third.read(record)).toEqual({ names: ['ada'], token: SECRET });
    expect(third.read(release({ version: 2 }).write({ fullName: 'bob', token: 't' }))).toEqual({
      names: ['bob'],
      token: 't',
    });
    const current = third.rewrite(record);
    expect(inspect(current).clear).toEqual({ names: ['ada'], token: '[encrypted]' });
    migrate.mockClear();
    third.read(current);
    expect(migrate).not.toHaveBeenCalled();
  });

  test('a newer version is refused', () =>
    expect(codeOf(() => release().read(release({ version: 2 }).write({})))).toBe('ERR_CLASS_VERSION'));

  test('a field goes from clear to encrypted by its mark, and back only through clear', () => {
    expect(holds(release({ encrypted: ['name', 'token'] }).rewrite(record), 'ada')).toBe(false);
    expect(holds(release().rewrite(record), SECRET)).toBe(false);
    expect(holds(release({ clear: ['token'] }).rewrite(record), SECRET)).toBe(true);
  });
});

describe('old code that reads and writes a newer record loses no field and exposes none', () => {
  const newer = release({ encrypted: ['added'] });
  const fields = { name: 'ada', added: { SECRET }, alsoAdded: 1 };

  test.each([
    ['a plain class', {}],
    ['a class that lists its fields', { fields: ['name'] }],
    ['a class with toFields', { fields: ['name'], toFields: ({ name }) => ({ name }) }],
    [
      'an immutable class',
      (type) => ({ fields: ['name'], fromFields: ({ name }) => Object.freeze(make(type(), { name })) }),
    ],
  ])('%s', (_name, options) => {
    const older = release(options);
    const rewritten = older.rewrite(older.rewrite(newer.write(fields)));
    expect(inspect(rewritten).clear).toEqual({ name: 'ada', added: '[encrypted]', alsoAdded: 1 });
    expect(newer.read(rewritten)).toEqual(fields);
    expect(printed(older.read(rewritten))).not.toContain(SECRET);
  });

  test('an instance inside a wholly encrypted record', () => {
    const older = release();
    const [read] = older.read(serializerFor([newer.type]).serializeSync([make(newer.type, fields)]));
    expect(printed(read)).toMatch(/name: 'ada', added: '\[encrypted\]'/);
    expect(holds(serializerFor([older.type]).serializeSync(read), SECRET)).toBe(false);
  });

  test('an object that a dropped field shared with a clear one', () => {
    const shared = { SECRET };
    const rewritten = release({ fields: ['name'], unknownFields: 'drop' }).rewrite(
      newer.write({ name: { shared }, added: [shared] }),
    );
    expect(holds(rewritten, SECRET)).toBe(false);
    expect(newer.read(rewritten)).toEqual({ name: { shared } });
  });
});

describe('a hook that moves a secret into a clear field does not expose it', () => {
  const record = release({ encrypted: ['token'] }).write({ name: 'ada', meta: { a: 1 }, token: SECRET });

  test.each([
    ['a rename', ({ token, ...rest }) => ({ ...rest, accessToken: token })],
    ['a derived value', (fields) => ({ ...fields, header: `Bearer ${fields.token}` })],
    ['an overwrite', (fields) => ({ ...fields, meta: fields.token })],
    ['a change in place', (fields) => ((fields.meta.a = fields.token), fields)],
    ['a key', (fields) => ({ ...fields, meta: new Map([[fields.token, 1]]) })],
  ])('migrate: %s', (_name, migrate) => {
    const rewritten = release({ version: 2, migrate }).rewrite(record);
    expect(holds(rewritten, SECRET)).toBe(false);
    expect(inspect(rewritten).clear.name).toBe('ada');
  });

  test('migrate: a change to an object that instances share', () => {
    const Old = classNamed('User', { encrypted: ['token'] });
    const migrate = (fields) => ((fields.meta.inner.last ??= fields.token), fields);
    const New = classNamed('User', { version: 2, migrate });
    const meta = { inner: {} };
    const friend = make(Old, { meta, token: SECRET });
    const read = serializerFor([New]).deserializeSync(
      serializerFor([Old]).serializeSync(make(Old, { friend, meta, token: 'other' })),
    );
    for (const user of [read, read.friend])
      expect(holds(serializerFor([New]).serializeSync(user), SECRET)).toBe(false);
  });

  test('a secret that happens to equal a clear value', () => {
    const coincidence = release({ encrypted: ['pin'] }).write({ visits: 7, pin: 7 });
    const renaming = release({ version: 2, migrate: ({ visits, pin }) => ({ visits, code: pin }) });
    expect(inspect(renaming.rewrite(coincidence)).clear).toEqual({ visits: 7, code: '[encrypted]' });
  });

  test("whether a renamed clear field stays clear does not depend on a secret's value", () => {
    const renaming = release({ version: 2, migrate: ({ year, pin }) => ({ born: year, pin }) });
    for (const pin of [7302, 1984]) {
      const old = release({ encrypted: ['pin'] }).write({ year: 1984, pin });
      expect(inspect(renaming.rewrite(old)).clear).toEqual({ born: 1984, pin: '[encrypted]' });
    }
  });

  test('migrate: a part of a secret object that a clear field shares', () => {
    const card = { number: SECRET };
    const old = release({ encrypted: ['card'] }).write({ meta: { card }, card });
    const copying = release({ version: 2, migrate: (fields) => ({ ...fields, number: fields.card.number }) });
    expect(holds(copying.rewrite(old), SECRET)).toBe(false);
  });

  test('afterRead', () => {
    const rewritten = release({ afterRead: (user) => (user.header = `Bearer ${user.token}`) }).rewrite(
      record,
    );
    expect(inspect(rewritten).clear).toEqual({
      name: 'ada',
      meta: { a: 1 },
      token: '[encrypted]',
      header: '[encrypted]',
    });
  });

  test('clear says that a new value is public', () => {
    const rewritten = release({
      version: 2,
      clear: ['theme'],
      migrate: (fields) => ({ ...fields, theme: 'light' }),
    }).rewrite(record);
    expect(inspect(rewritten).clear.theme).toBe('light');
  });
});

test('older code hides a newer mark from its logs, also inside encrypted data that shares an object', () => {
  const [Newer, Older] = [classNamed('Card', { encrypted: ['pin'] }), classNamed('Card')];
  const card = make(Newer, { id: 7, pin: SECRET });
  const record = serializerFor([Box, Newer]).serializeSync(new Box(card, card));
  const { hidden } = serializerFor([Box, Older]).deserializeSync(record);
  expect({ ...redact(hidden) }).toEqual({ id: 7, pin: '[encrypted]' });
});
