// Classes that defineClass marks. corpus.test.ts compiles this file in each build, and says what a case holds.
export default ({ defineClass, defineValue }, SECRET) => ({
  'data fields'() {
    class User {
      id = 1;
      email = SECRET;
      cache = new Map();
    }
    defineClass(User, { name: 'User', encrypted: ['email'], transient: ['cache'] });
    return { value: new User(), use: (user) => [user.id, user.email], clear: ['id'] };
  },

  'parameter properties and a validating constructor'() {
    class Invoice {
      constructor(
        readonly number: string,
        private iban: string,
      ) {
        if (!number) throw new Error('A number is required.');
      }
      describe() {
        return `${this.number} to ${this.iban}`;
      }
    }
    defineClass(Invoice, { name: 'Invoice', encrypted: ['iban'] });
    return { value: new Invoice('A-1', SECRET), use: (each) => each.describe(), clear: ['number'] };
  },

  'an accessor over _token'() {
    class Session {
      id: number;
      private _token: string;
      constructor(id: number, token: string) {
        this.id = id;
        this._token = token;
      }
      get token() {
        return this._token;
      }
      set token(token) {
        this._token = token;
      }
      header() {
        return `Bearer ${this._token} for ${this.id}`;
      }
    }
    defineClass(Session, { name: 'Session', encrypted: ['token'] });
    return { value: new Session(1, SECRET), use: (each) => each.header(), fallback: ['id'], always: ['id'] };
  },

  'an accessor over #token'() {
    class Session {
      id = 1;
      #token = '';
      get token() {
        return this.#token;
      }
      set token(token) {
        this.#token = token;
      }
    }
    defineClass(Session, { name: 'Session', encrypted: ['token'] });
    const value = Object.assign(new Session(), { token: SECRET });
    return { value, use: (each) => each.token, fallback: ['id'], unminified: ['id'] };
  },

  "the same under 'all'"() {
    class Session {
      id = 1;
      #token = '';
      get token() {
        return this.#token;
      }
      set token(token) {
        this.#token = token;
      }
    }
    defineClass(Session, { name: 'Session', encrypted: 'all', clear: ['id'], fields: ['token'] });
    const value = Object.assign(new Session(), { token: SECRET });
    return { value, use: (each) => each.token, clear: ['id'] };
  },

  'an accessor that encodes'() {
    class Login {
      user = 'ada';
      encoded = '';
      get password() {
        return atob(this.encoded);
      }
      set password(text) {
        this.encoded = btoa(text);
      }
    }
    defineClass(Login, { name: 'Login', encrypted: ['password'] });
    const value = Object.assign(new Login(), { password: SECRET });
    return { value, use: (each) => each.password, fallback: ['user'], always: ['user'] };
  },

  'a setter that hashes into a field'() {
    class Login {
      user = 'ada';
      hash = '';
      get password() {
        return this.hash;
      }
      set password(text) {
        this.hash = `hash of ${text}`;
      }
    }
    defineClass(Login, { name: 'Login', encrypted: ['password', 'hash'], clear: ['user'] });
    const value = Object.assign(new Login(), { password: SECRET });
    return { value, use: (each) => each.password, clear: ['user'] };
  },

  'a setter that hashes into a #private field'() {
    class Login {
      #hash = '';
      get password() {
        return this.#hash;
      }
      set password(text) {
        this.#hash = `hash of ${text}`;
      }
    }
    defineClass(Login, { name: 'Login', encrypted: ['password'] });
    const value = Object.assign(new Login(), { password: SECRET });
    return { value, use: (each) => each.password, clear: [], fails: 'ERR_VALIDATION' };
  },

  'a former value that a #private method keeps'() {
    class ApiKey {
      id = 1;
      previous = '';
      #key = '';
      get key() {
        return this.#key;
      }
      set key(key) {
        this.#key = key;
      }
      #retire() {
        this.previous = this.#key;
      }
      rotate(next: string) {
        this.#retire();
        this.#key = next;
        return this;
      }
    }
    defineClass(ApiKey, { name: 'ApiKey', encrypted: ['key'] });
    const value = new ApiKey().rotate(SECRET).rotate('new');
    return { value, use: (each) => [each.key, each.previous], fallback: ['id'] };
  },

  'the same over _key'() {
    class ApiKey {
      id = 1;
      retired: string[] = [];
      _key = SECRET;
      get key() {
        return this._key;
      }
      set key(key) {
        this._key = key;
      }
      #retire() {
        this.retired.push(this._key);
      }
      rotate(next: string) {
        this.#retire();
        this._key = next;
        return this;
      }
    }
    defineClass(ApiKey, { name: 'ApiKey', encrypted: ['key'] });
    return { value: new ApiKey().rotate('new'), use: (each) => [each.key, each.retired], fallback: ['id'] };
  },

  'a copy in a field initializer'() {
    class Client {
      id = 1;
      _token = SECRET;
      headers = { authorization: `Bearer ${this._token}` };
      get token() {
        return this._token;
      }
      set token(token) {
        this._token = token;
      }
    }
    defineClass(Client, { name: 'Client', encrypted: ['token'] });
    return { value: new Client(), use: (each) => each.headers, fallback: ['id'], always: ['id'] };
  },

  'a setter that keeps an audit trail'() {
    const audit = (account, event) => account.history.push(event);
    class Account {
      history: string[] = [];
      #token = '';
      get token() {
        return this.#token;
      }
      set token(token) {
        this.#token = token;
        audit(this, 'token changed');
      }
    }
    defineClass(Account, { name: 'Account', encrypted: ['token'], clear: ['history'] });
    const value = Object.assign(new Account(), { token: SECRET });
    return { value, use: (each) => [each.token, each.history], clear: ['history'] };
  },

  'a WeakMap that the setter fills'() {
    const tokens = new WeakMap();
    class Session {
      id = 1;
      get token() {
        return tokens.get(this);
      }
      set token(token) {
        tokens.set(this, token);
      }
    }
    defineClass(Session, { name: 'Session', encrypted: ['token'] });
    const value = Object.assign(new Session(), { token: SECRET });
    return { value, use: (each) => [each.id, each.token], fallback: [] };
  },

  'a WeakMap that the constructor fills'() {
    const state = new WeakMap();
    class Session {
      id = 1;
      constructor() {
        state.set(this, { token: '' });
      }
      get token() {
        return state.get(this).token;
      }
      set token(token) {
        state.get(this).token = token;
      }
    }
    defineClass(Session, { name: 'Session', encrypted: ['token'], clear: ['id'] });
    const value = Object.assign(new Session(), { token: SECRET });
    return { value, use: (each) => [each.id, each.token], clear: ['id'] };
  },

  'a closure behind an accessor of the instance'() {
    class Session {
      id = 1;
      constructor(token: string) {
        Object.defineProperty(this, 'token', {
          enumerable: true,
          get: () => token,
          set(next) {
            token = next;
          },
        });
      }
    }
    defineClass(Session, { name: 'Session', encrypted: ['token'] });
    return { value: new Session(SECRET), use: (each) => [each.id, each.token], fallback: [] };
  },

  'a closure, with toFields'() {
    class Vault {
      open: () => string;
      constructor(
        readonly label: string,
        content: string,
      ) {
        this.open = () => content;
      }
    }
    defineClass(Vault, {
      name: 'Vault',
      encrypted: 'all',
      clear: ['label'],
      toFields: (vault) => ({ label: vault.label, content: vault.open() }),
      fromFields: ({ label, content }) => new Vault(label, content),
    });
    return { value: new Vault('home', SECRET), use: (each) => each.open(), clear: ['label'] };
  },

  'an unstored #private counter'() {
    class Delivery {
      address = SECRET;
      #attempts = 0;
      retry() {
        return ++this.#attempts < 3;
      }
    }
    defineClass(Delivery, { name: 'Delivery', encrypted: ['address'] });
    return { value: new Delivery(), use: (each) => each.address, clear: [] };
  },

  'a #private cache that create restores'() {
    class Basket {
      coupon = SECRET;
      prices: number[] = [];
      #total?: number;
      total() {
        return (this.#total ??= this.prices.reduce((a, b) => a + b));
      }
    }
    defineClass(Basket, { name: 'Basket', encrypted: ['coupon'], create: () => new Basket() });
    const value = Object.assign(new Basket(), { prices: [3, 4] });
    return { value, use: (each) => [each.coupon, each.total()], clear: ['prices'] };
  },

  'hidden state and no field'() {
    class Instant {
      #time = 5;
      get time() {
        return this.#time;
      }
    }
    defineClass(Instant, { name: 'Instant' });
    return { value: new Instant(), use: (each) => each.time, fails: 'ERR_UNSERIALIZABLE' };
  },

  'a setter that builds a #private index'() {
    class Directory {
      name = 'staff';
      _people: { id: number; phone: string }[] = [];
      #byId = new Map();
      get people() {
        return this._people;
      }
      set people(people) {
        this._people = people;
        this.#byId = new Map(people.map((person) => [person.id, person]));
      }
      find(id: number) {
        return this.#byId.get(id);
      }
    }
    defineClass(Directory, { name: 'Directory', encrypted: 'all', clear: ['name'], fields: ['people'] });
    const value = Object.assign(new Directory(), { people: [{ id: 1, phone: SECRET }] });
    return { value, use: (each) => [each.find(1), each.find(1) === each.people[0]], clear: ['name'] };
  },

  'a setter that compiles a transient pattern'() {
    class Filter {
      id = 1;
      _source = '';
      pattern?: RegExp;
      get source() {
        return this._source;
      }
      set source(source) {
        if (source === this._source) return;
        this._source = source;
        this.pattern = new RegExp(source);
      }
    }
    defineClass(Filter, { name: 'Filter', encrypted: ['source'], transient: ['pattern'] });
    const value = Object.assign(new Filter(), { source: SECRET });
    return { value, use: (each) => each.pattern.test(SECRET), fallback: ['id'], always: ['id'] };
  },

  'setters that check each other'() {
    class Salary {
      #least = 0;
      #most = 1;
      get least() {
        return this.#least;
      }
      set least(amount) {
        if (amount > this.#most) throw new RangeError('Too high.');
        this.#least = amount;
      }
      get most() {
        return this.#most;
      }
      set most(amount) {
        this.#most = amount;
      }
    }
    defineClass(Salary, { name: 'Salary', encrypted: ['least', 'most'] });
    const value = Object.assign(new Salary(), { most: 20, least: 10 });
    return { value, use: (each) => [each.least, each.most], clear: [] };
  },

  'a getter that makes a new Date'() {
    class Patient {
      id = 1;
      _born = 86_400_000;
      get born() {
        return new Date(this._born);
      }
      set born(date) {
        this._born = date.getTime();
      }
    }
    defineClass(Patient, { name: 'Patient', encrypted: ['born'] });
    return { value: new Patient(), use: (each) => each.born, fallback: ['id'], always: ['id'] };
  },

  'an inherited accessor'() {
    class Credential {
      protected _secret = SECRET;
      get secret() {
        return this._secret;
      }
      set secret(secret) {
        this._secret = secret;
      }
    }
    class Webhook extends Credential {
      url = 'https://example.com';
    }
    defineClass(Credential, { name: 'Credential', encrypted: ['secret'] });
    defineClass(Webhook, { name: 'Webhook' });
    return {
      value: new Webhook(),
      use: (each) => [each.url, each.secret],
      fallback: ['url'],
      always: ['url'],
    };
  },

  'a mixin whose methods are copied'() {
    class HasPin {
      declare pin: string;
      choose(pin: string) {
        this.pin = pin;
        return this;
      }
    }
    class Card {
      id = 1;
    }
    defineClass(HasPin, { name: 'HasPin', encrypted: ['pin'] });
    Object.defineProperty(
      Card.prototype,
      'choose',
      Object.getOwnPropertyDescriptor(HasPin.prototype, 'choose')!,
    );
    defineClass(Card, { name: 'Card' });
    return { value: new Card().choose(SECRET), use: (each) => each.pin, clear: ['id'] };
  },

  'a frozen value with toFields and fromFields'() {
    class Money {
      readonly #cents: number;
      constructor(
        cents: number,
        readonly currency: string,
      ) {
        this.#cents = cents;
        Object.freeze(this);
      }
      get cents() {
        return this.#cents;
      }
    }
    defineClass(Money, {
      name: 'Money',
      encrypted: ['cents'],
      toFields: ({ cents, currency }) => ({ cents, currency }),
      fromFields: ({ cents, currency }) => new Money(cents, currency),
    });
    const use = (each) => [each.cents, each.currency];
    return { value: new Money(250, 'EUR'), use, fallback: ['currency'], unminified: ['currency'] };
  },

  'a toFields that renames a marked field'() {
    class Grant {
      scope = 'mail';
      token = SECRET;
    }
    defineClass(Grant, {
      name: 'Grant',
      encrypted: ['token'],
      toFields: ({ scope, token }) => ({ s: scope, t: token }),
      fromFields: ({ s, t }) => Object.assign(new Grant(), { scope: s, token: t }),
    });
    return { value: new Grant(), use: (each) => [each.scope, each.token], fallback: [] };
  },

  'a subclass of Map'() {
    class Grants extends Map {}
    class Session {
      id = 1;
      lastUsed = { token: SECRET };
      grants = new Grants([['mail', this.lastUsed]]);
    }
    defineClass(Grants, {
      name: 'Grants',
      encrypted: 'all',
      toFields: (grants) => ({ json: JSON.stringify([...grants]) }),
      fromFields: ({ json }) => new Grants(JSON.parse(json)),
    });
    defineClass(Session, { name: 'Session', encrypted: ['grants'] });
    return { value: new Session(), allow: [Grants], use: (each) => each.grants.get('mail'), clear: ['id'] };
  },

  'a subclass of Array that flattens its members'() {
    class User {
      name = 'ada';
      token = SECRET;
    }
    class Users extends Array {}
    defineClass(User, { name: 'User', encrypted: ['token'] });
    defineClass(Users, {
      name: 'Users',
      toFields: (users) => ({ count: users.length, rows: Array.from(users, (user) => ({ ...user })) }),
      fromFields: ({ rows }) => Users.from(rows, (row) => Object.assign(new User(), row)),
    });
    const value = Users.of(new User());
    return { value, allow: [User], use: (each) => each[0].token, fallback: ['count'], always: ['count'] };
  },

  'a subclass of Error'() {
    class ApiError extends Error {
      status = 401;
    }
    defineClass(ApiError, {
      name: 'ApiError',
      encrypted: ['message'],
      clear: ['status'],
      toFields: ({ message, status }) => ({ message, status }),
      fromFields: ({ message, status }) => Object.assign(new ApiError(message), { status }),
    });
    return { value: new ApiError(SECRET), use: (each) => [each.message, each.status], clear: ['status'] };
  },

  'a value type'() {
    class Email {
      #text: string;
      constructor(text: string) {
        this.#text = text.toLowerCase();
      }
      toString() {
        return this.#text;
      }
    }
    class Contact {
      office = new Email('Office@example.com');
      home = new Email(SECRET);
    }
    // The first release has no defineValue, and then refuses the class.
    defineValue?.(Email, { name: 'Email', toStored: String, fromStored: (text) => new Email(text) });
    defineClass(Contact, { name: 'Contact', encrypted: ['home'] });
    return {
      value: new Contact(),
      allow: [Email],
      use: (each) => `${each.office} ${each.home}`,
      clear: ['office'],
    };
  },

  'a misspelt mark'() {
    class Session {
      id = 1;
      accessToken = SECRET;
    }
    defineClass(Session, { name: 'Session', encrypted: ['access_token'] });
    return { value: new Session(), use: (each) => each.accessToken, fallback: ['id'], always: ['id'] };
  },
});
