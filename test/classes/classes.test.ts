import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { defineClass, encrypted, field, inspect, redact, serializable, transient } from '../../src/index.js';
import {
  Box,
  SECRET,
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

const clearOf = (types, value, options) => inspect(serializerFor(types).serializeSync(value, options)).clear;

describe('a mark is never lost', () => {
  class Unnamed {
    @encrypted token = SECRET;
    @transient cache = 'cache';
    name = 'ada';
  }

  test('through a subclass of a base that has no name', () => {
    @serializable('Child')
    class Child extends Unnamed {
      override token = SECRET;
    }
    expect(clearOf([Child], new Child())).toEqual({ token: '[encrypted]', name: 'ada' });
    expect(codeOf(() => serializerFor([Child]).serializeSync(new Unnamed()))).toBe('ERR_CLASS_NOT_ALLOWED');
  });

  test('a subclass may make a field encrypted, transient or clear, without touching its base or siblings', () => {
    @serializable('Strict')
    class Strict extends Unnamed {
      @encrypted override name = 'ada';
      @transient override token = SECRET;
      @encrypted override cache = 'cache';
    }
    const Open = defineClass(class extends Unnamed {}, { name: 'Open', clear: ['token'] });
    const Plain = defineClass(class extends Unnamed {}, { name: 'Plain' });
    expect(clearOf([Strict], new Strict())).toEqual({ name: '[encrypted]', cache: '[encrypted]' });
    expect(clearOf([Open], new Open())).toEqual({ token: SECRET, name: 'ada' });
    expect(clearOf([Plain], new Plain())).toEqual({ token: '[encrypted]', name: 'ada' });
  });

  test("'all' is inherited, and only clear makes exceptions", () => {
    const Base = classNamed('Base', { encrypted: 'all', clear: ['id'] });
    const Child = defineClass(class extends Base {}, { name: 'Child', encrypted: ['a'] });
    const Closed = defineClass(class extends Base {}, { name: 'Closed', encrypted: 'all' });
    expect(clearOf([Child], make(Child, { id: 1, a: 2, b: 3 }))).toEqual({
      id: 1,
      a: '[encrypted]',
      b: '[encrypted]',
    });
    expect(clearOf([Closed], make(Closed, { id: 1 }))).toEqual({ id: '[encrypted]' });
  });

  test('through a second copy of the package', async () => {
    const other = await import('../../dist/index.js');
    expect(other.encrypted).not.toBe(encrypted);
    class Base {
      @other.encrypted token = SECRET;
    }
    @serializable('Mixed')
    class Mixed extends Base {}
    expect(clearOf([Mixed], new Mixed())).toEqual({ token: '[encrypted]' });

    const Old = classNamed('Mixed');
    const read = serializerFor([Old]).deserializeSync(serializerFor([Mixed]).serializeSync(new Mixed()));
    const theirs = new other.Serializer({ keys: new other.Keyring([other.generateKey()]), allow: [Old] });
    expect(holds(theirs.serializeSync(read), SECRET)).toBe(false);
    expect(codeOf(() => theirs.serializeSync(Symbol('s')))).toBe('ERR_UNSERIALIZABLE');
  });

  test('through a compiler without decorator metadata', () => {
    expect(codeOf(() => encrypted(undefined, { kind: 'field', name: 'token', metadata: undefined }))).toBe(
      'ERR_USAGE',
    );
  });

  test('through a late or second definition', () => {
    class Base {}
    serializerFor([defineClass(class extends Base {}, { name: 'Child' })]);
    expect(codeOf(() => defineClass(Base, { name: 'Base', encrypted: ['a'] }))).toBe('ERR_USAGE');
    const Twice = classNamed('Twice', { encrypted: ['a'] });
    expect(codeOf(() => defineClass(Twice, { name: 'Twice' }))).toBe('ERR_USAGE');
    expect(defineClass(Twice, { name: 'Twice', encrypted: ['a'] })).toBe(Twice);
  });

  test('through the property behind an encrypted getter', () => {
    @serializable('Backed')
    class Backed {
      _token = btoa(SECRET);
      id = 1;
      @encrypted get token() {
        return atob(this._token);
      }
      set token(value) {
        this._token = btoa(value);
      }
    }
    expect(clearOf([Backed], new Backed())).toEqual({ _token: '[encrypted]', id: 1, token: '[encrypted]' });
    expect(roundTrip(serializerFor([Backed]), new Backed()).token).toBe(SECRET);
  });

  test('through a toFields that renames a marked field', () => {
    const Renamed = classNamed('Renamed', {
      encrypted: ['token'],
      clear: ['id'],
      toFields: ({ id, token }) => ({ id, t: token }),
    });
    expect(clearOf([Renamed], make(Renamed, { id: 1, token: SECRET }))).toEqual({ id: 1, t: '[encrypted]' });
  });
});

describe('instances', () => {
  test('come back without their constructor running, and without statics or transient fields', () => {
    const constructed = vi.fn();
    @serializable('Account')
    class Account {
      static count = 'static';
      @transient db = () => {};
      constructor(owner) {
        constructed();
        if (!owner) throw new Error('An owner is required.');
        this.owner = owner;
      }
    }
    const read = roundTrip(serializerFor([Account]), new Account('ada'));
    expect(read).toStrictEqual(make(Account, { owner: 'ada' }));
    expect(constructed).toHaveBeenCalledOnce();
  });

  test('keep #private fields and accessors, also when base and subclass use one name', () => {
    class Base {
      @encrypted #secret = 'base default';
      base = (value) => (this.#secret = value ?? this.#secret);
    }
    @serializable('Private', { transient: ['base'] })
    class Private extends Base {
      @field #secret = 'default';
      @encrypted accessor pin = 0;
      @transient #cache = 'cache';
      #celsius = 0;
      @field get celsius() {
        return this.#celsius;
      }
      set celsius(value) {
        this.#celsius = value;
      }
      own(value) {
        return (this.#secret = value ?? this.#secret) + this.#cache;
      }
    }
    const value = Object.assign(new Private(), { pin: 7, celsius: 21 });
    value.base(SECRET);
    value.own('own ');
    expect(clearOf([Private], value)).toEqual({
      '#secret': '[encrypted]',
      "#secret'": 'own ',
      pin: '[encrypted]',
      celsius: 21,
    });
    const read = roundTrip(serializerFor([Private]), value);
    expect([read.base(), read.own(), read.pin, read.celsius]).toEqual([SECRET, 'own cache', 7, 21]);
  });

  test('with a getter over an ordinary field do not have their constructor run either', () => {
    @serializable('Trimmed')
    class Trimmed {
      constructor(text) {
        this._text = text.toLowerCase();
      }
      @encrypted get text() {
        return this._text.trim();
      }
      set text(text) {
        this._text = text;
      }
    }
    expect(roundTrip(serializerFor([Trimmed]), new Trimmed('A')).text).toBe('a');
  });

  test('keep a field that a subclass puts in place of an accessor', () => {
    class Base {
      @encrypted accessor pin = 0;
    }
    @serializable('Shadow')
    class Shadow extends Base {
      override pin = 1;
    }
    expect(roundTrip(serializerFor([Shadow]), Object.assign(new Shadow(), { pin: 2 })).pin).toBe(2);
  });

  test('may have fields named like members of their prototype', () => {
    const setter = vi.fn();
    const Odd = classNamed('Odd');
    Object.defineProperty(Odd.prototype, 'trap', { set: setter });
    const value = Object.setPrototypeOf(
      JSON.parse('{"__proto__":{"a":1},"constructor":2,"trap":3}'),
      Odd.prototype,
    );
    const read = roundTrip(serializerFor([Odd]), value);
    expect(Object.entries(read)).toEqual(Object.entries(value));
    expect(Object.getPrototypeOf(read)).toBe(Odd.prototype);
    expect(setter).not.toHaveBeenCalled();
  });

  test('of a frozen third-party class go through toFields and fromFields', () => {
    class Money {
      #cents;
      constructor(cents) {
        if (!Number.isInteger(cents)) throw new TypeError('Cents must be whole.');
        this.#cents = cents;
        Object.freeze(this);
      }
      valueOf() {
        return this.#cents;
      }
    }
    Object.freeze(Money);
    Object.freeze(Money.prototype);
    defineClass(Money, {
      name: 'Money',
      encrypted: ['cents'],
      toFields: (money) => ({ cents: +money }),
      fromFields: ({ cents }) => new Money(cents),
    });
    const price = new Money(5);
    const read = roundTrip(serializerFor([Box, Money]), new Box(price, [price]));
    expect([+read.open, Object.isFrozen(read.open), read.open === read.hidden[0]]).toEqual([5, true, true]);
    const Lax = classNamed('Money');
    const record = serializerFor([Lax]).serializeSync(make(Lax, { cents: 0.5 }));
    expect(codeOf(() => serializerFor([Money]).deserializeSync(record))).toBe('ERR_VALIDATION');
  });

  test('of a built-in subclass work with toFields and fromFields', () => {
    class Tags extends Set {}
    defineClass(Tags, {
      name: 'Tags',
      toFields: (tags) => ({ tags: [...tags] }),
      fromFields: ({ tags }) => new Tags(tags),
    });
    expect(roundTrip(serializerFor([Tags]), new Tags(['a']))).toStrictEqual(new Tags(['a']));
  });

  test('are resolved by id through services, and a missing one refuses the record', () => {
    const User = classNamed('User', {
      toFields: ({ id }) => ({ id }),
      fromFields: ({ id }, { users }) => users.get(id),
    });
    const ada = make(User, { id: 1, name: 'ada' });
    const serializer = serializerFor([User], { services: { users: new Map([[1, ada]]) } });
    expect(roundTrip(serializer, ada)).toBe(ada);
    expect(codeOf(() => roundTrip(serializer, make(User, { id: 2 })))).toBe('ERR_VALIDATION');
  });

  test('that are singletons are written as before once a read has found them', () => {
    const roles = (options) => {
      const Role = classNamed('Role', { ...options, fromFields: () => admin });
      const admin = make(Role, { name: 'admin' });
      return [Role, admin];
    };
    const [Written, written] = roles({});
    roundTrip(serializerFor([Written]), [written]);
    expect(clearOf([Written], written)).toEqual({ name: 'admin' });

    // In a process that reads first, it takes the declaration.
    const [Read, read] = roles({ clear: ['name'] });
    serializerFor([Read]).deserializeSync(serializerFor([Written]).serializeSync([written]));
    expect(clearOf([Read], read)).toEqual({ name: 'admin' });
  });

  test('that fromFields makes anew stay encrypted if they arrived so', () => {
    const Made = classNamed('Made', { fromFields: (fields) => make(Made, fields) });
    const [read] = roundTrip(serializerFor([Made]), [make(Made, { name: SECRET })]);
    expect(clearOf([Made], read)).toEqual({ name: '[encrypted]' });
  });

  test('that fromFields makes cannot be written inside themselves', () => {
    const Made = classNamed('Made', { fromFields: (fields) => make(Made, fields) });
    const value = make(Made, { list: [] });
    value.list.push(value);
    expect(errorOf(() => serializerFor([Made]).serializeSync(value))).toMatchObject({
      code: 'ERR_UNSERIALIZABLE',
      path: 'Made.list[0]',
    });
  });

  test('get afterRead once the graph is whole: inner before outer, base before subclass', () => {
    const calls = [];
    const Base = classNamed('Base', {
      afterRead: (self, services) => calls.push(`${self.name} of ${self.peer.name} ${services}`),
    });
    const Child = defineClass(class extends Base {}, { name: 'Child', afterRead: () => calls.push('child') });
    const outer = make(Child, { peer: make(Base, { name: 'inner' }), name: 'outer' });
    outer.peer.peer = outer;
    roundTrip(serializerFor([Base, Child], { services: 'db' }), outer);
    expect(calls).toEqual(['inner of outer db', 'outer of inner db', 'child']);
  });

  test.each(['afterRead', 'fromFields', 'create', 'toFields'])(
    'refuse an async %s, whose failure nobody would see',
    (hook) => {
      const Async = classNamed('Async', { [hook]: async () => Promise.reject(new Error('late')) });
      expect(codeOf(() => roundTrip(serializerFor([Async]), make(Async)))).toBe('ERR_USAGE');
    },
  );

  test('are narrowed by a view, at every depth', () => {
    const User = classNamed('User', { encrypted: ['email'], views: { public: ['id', 'friend', 'box'] } });
    const serializer = serializerFor([User, Box]);
    const value = make(User, {
      id: 1,
      email: SECRET,
      friend: make(User, { id: 2, note: () => {} }),
      box: new Box(1, 2),
    });
    expect(roundTrip(serializer, value, { view: 'public' })).toEqual({
      id: 1,
      friend: { id: 2 },
      box: { open: 1, hidden: 2 },
    });
    expect(codeOf(() => serializer.serializeSync(make(User), { view: 'pubic' }))).toBe('ERR_USAGE');
  });
});

describe('into', () => {
  const serializer = serializerFor();

  test('fills the target, keeps its other fields, and points cycles at it', () => {
    const value = new Box(1, []);
    value.hidden.push(value);
    const target = make(Box, { open: 0, other: 'stays' });
    expect(serializer.deserializeSync(serializer.serializeSync(value), { into: target })).toBe(target);
    expect([target.open, target.other, target.hidden[0] === target]).toEqual([1, 'stays', true]);
    expect(serializer.deserializeSync(serializer.serializeSync({ a: 1 }), { into: { b: 2 } })).toEqual({
      b: 2,
      a: 1,
    });
  });

  test('a failed read leaves the target untouched', () => {
    @serializable('Picky', {
      afterRead(self) {
        self.touched = true;
        if (self.open === 'refuse') throw new Error('No.');
      },
    })
    class Picky {
      open = 'before';
      @encrypted accessor pin = 1;
    }
    const picky = serializerFor([Picky, Box]);
    const write = (open) => picky.serializeSync(Object.assign(new Picky(), { open, pin: 2, extra: 3 }));
    for (const [record, options, code] of [
      [write('refuse'), {}, 'ERR_VALIDATION'],
      [write('ok'), { schema: z.string() }, 'ERR_VALIDATION'],
      [write('ok'), { type: Box }, 'ERR_TYPE_MISMATCH'],
      [write('ok'), { context: 'other' }, 'ERR_AUTHENTICATION'],
      [picky.serializeSync(new Box(1, 2)), {}, 'ERR_TYPE_MISMATCH'],
      [picky.serializeSync({ open: 1 }), {}, 'ERR_TYPE_MISMATCH'],
      [picky.serializeSync([1]), {}, 'ERR_TYPE_MISMATCH'],
    ]) {
      const into = new Picky();
      expect(codeOf(() => picky.deserializeSync(record, { ...options, into }))).toBe(code);
      expect([Object.entries(into), into.pin]).toEqual([[['open', 'before']], 1]);
    }
  });
});

describe('logs', () => {
  @serializable('Login')
  class Login {
    user = 'ada';
    @encrypted token = SECRET;
    @transient password = SECRET;
  }

  test('console.log hides encrypted and transient fields, of new and restored instances', () => {
    for (const value of [
      new Login(),
      roundTrip(serializerFor([Login]), new Login()),
      new (class Login2 extends Login {})(),
    ]) {
      expect(printed({ value })).toMatch(/Login2? \{\s+user: 'ada',\s+token: '\[encrypted\]'/);
      expect(printed({ value })).not.toContain(SECRET);
    }
  });

  test('also for a class with marks and no name, and in a cycle', () => {
    class Unnamed {
      @encrypted token = SECRET;
      self = this;
    }
    expect(printed(new Unnamed())).toBe("<ref *1> Unnamed { token: '[encrypted]', self: [Circular *1] }");
  });

  test.each([[['apiKey']], ['all']])('also a marked field that toFields leaves out (%o)', (marks) => {
    const Tenant = classNamed('Tenant', { encrypted: marks, clear: ['id'], toFields: ({ id }) => ({ id }) });
    const tenant = make(Tenant, { id: 7, apiKey: SECRET });
    expect(printed(tenant)).toContain("{ id: 7, apiKey: '[encrypted]' }");
    expect(redact(tenant)).toEqual({ id: 7, apiKey: '[encrypted]' });
  });

  test('a class with nothing to hide prints as before', () => {
    class Decimal {
      [Symbol.for('nodejs.util.inspect.custom')]() {
        return '1.5';
      }
    }
    expect(printed(new (defineClass(Decimal, { name: 'Decimal' }))())).toBe('1.5');
  });

  test('redact copies through any container, and leaves the original alone', () => {
    class Request {
      login = new Login();
    }
    const [date, harmless] = [new Date(), new (class Id {})()];
    const value = {
      date,
      harmless,
      call: printed,
      in: [
        new Map([[1, new Set([new Login()])]]),
        new Request(),
        new (class extends Error {})('m', { cause: new Login() }),
        new (class extends Map {})([[1, new Login()]]),
      ],
    };
    const copy = redact(value);
    expect(copy).toMatchObject({ date, harmless, call: printed });
    expect(copy.in[1]).toEqual({ login: { user: 'ada', token: '[encrypted]', password: '[transient]' } });
    expect(
      JSON.stringify([...copy.in[0].get(1), copy.in[2].cause, ...copy.in[3].values()]).match(
        /\[encrypted\]/g,
      ),
    ).toHaveLength(3);
    expect(value.in[1].login.token).toBe(SECRET);
  });

  test('redact does not throw on a failing getter or endless nesting', () => {
    const failing = Object.defineProperty(new Login(), 'bad', {
      enumerable: true,
      get: () => JSON.parse('{'),
    });
    expect(redact({ failing })).toEqual({ failing: '[unreadable]' });
    const deep = Array.from({ length: 100_000 }).reduce((inner) => ({ inner }), new Login());
    expect(JSON.stringify(redact(deep))).toContain('[unreadable]');
  });
});

test.each([
  ['two classes with one name', () => serializerFor([classNamed('A'), classNamed('A')])],
  ['an alias that is a name', () => serializerFor([classNamed('A'), classNamed('B', { aliases: ['A'] })])],
  ['no name', () => defineClass(class {}, {})],
  ['@serializable without a name', () => serializable(class {})],
  ['a misspelt option', () => classNamed('A', { encrypt: ['a'] })],
  ['a field name in place of a list', () => classNamed('A', { encrypted: 'token' })],
  ['version 0', () => classNamed('A', { version: 0 })],
  [
    'a field that is encrypted and clear',
    () => serializerFor([classNamed('A', { encrypted: ['a'], clear: ['a'] })]),
  ],
  ['unknownFields without fields', () => serializerFor([classNamed('A', { unknownFields: 'drop' })])],
  ['a #private name without a decorator', () => serializerFor([classNamed('A', { encrypted: ['#a'] })])],
  [
    "a subclass without its base's toFields",
    () =>
      serializerFor([defineClass(class extends classNamed('A', { toFields: () => ({}) }) {}, { name: 'B' })]),
  ],
  [
    "a subclass without its base's create",
    () =>
      serializerFor([defineClass(class extends classNamed('A', { create: () => ({}) }) {}, { name: 'B' })]),
  ],
  [
    'a marked getter without a setter',
    () =>
      serializerFor([
        defineClass(
          class {
            @encrypted get a() {
              return 1;
            }
          },
          { name: 'A' },
        ),
      ]),
  ],
  [
    'a mark on a static',
    () =>
      class {
        @encrypted static a = 1;
      },
  ],
  [
    'a mark on a method',
    () =>
      class {
        @encrypted a() {}
      },
  ],
  ['a mark with parentheses', () => encrypted()],
])('a wrong definition is ERR_USAGE: %s', (_name, action) => expect(codeOf(action)).toBe('ERR_USAGE'));
