// The real loggers are tested in test/recipes.
import { expect, test } from 'vitest';
import { defineClass, redact, redactForLogger } from '../src/index.js';
import { Box, SECRET } from './support/setup.js';

const logged = (value) => JSON.parse(JSON.stringify(redactForLogger(value)));
const box = () => new Box('shown', SECRET);
const HIDDEN_BOX = { open: 'shown', hidden: '[encrypted]' };
const marked = (type) => defineClass(type, { name: 'Marked', encrypted: ['iban'] });

test('what toJSON leaves out stays out, and what it copies is redacted', () => {
  class Holder {
    passwordHash = 'hash';
    box = box();
    toJSON() {
      return { copied: this.box.hidden, spread: { ...this.box } };
    }
  }
  const Marked = marked(
    class {
      passwordHash = 'hash';
      iban = SECRET;
      get account() {
        return this.iban;
      }
      toJSON(key) {
        return { key, account: this.account };
      }
    },
  );
  expect(logged({ a: new Holder(), b: new Marked() })).toEqual({
    a: { copied: '[encrypted]', spread: HIDDEN_BOX },
    b: { key: 'b', account: '[encrypted]' },
  });
});

test('an instance that toJSON brings in from a closure is redacted', () => {
  expect(logged({ toJSON: () => ({ box: box() }) })).toEqual({ box: HIDDEN_BOX });
});

test('a toJSON that is bound to a marked instance, or reads #private state, shows nothing', () => {
  const Bound = marked(
    class {
      iban = SECRET;
      toJSON = () => ({ iban: this.iban });
    },
  );
  const Private = marked(
    class {
      #name = 'a';
      iban = SECRET;
      toJSON() {
        return { name: this.#name, iban: this.iban };
      }
    },
  );
  expect(logged([new Bound(), new Private()])).toEqual(['[unreadable]', '[unreadable]']);
  expect(JSON.stringify(redact(new Bound()))).toBe('{"iban":"[encrypted]"}');
});

test('a holder keeps its class and its getters, and the original is untouched', () => {
  const STATE = Symbol('state');
  class Failure extends Error {
    [STATE] = 404;
    box = box();
    get status() {
      return this[STATE];
    }
  }
  const failure = new Failure('gone');
  const copy = redactForLogger(failure);
  expect(copy).toBeInstanceOf(Failure);
  expect([copy.status, copy.message, copy.stack, copy.box]).toEqual([404, 'gone', failure.stack, HIDDEN_BOX]);
  expect(failure.box.hidden).toBe(SECRET);
});

test('a cycle through toJSON is still a cycle, which a logger can notice', () => {
  class Holder {
    box = box();
    list = [this];
    toJSON() {
      return { list: this.list };
    }
  }
  expect(() => logged(new Holder())).toThrow(/circular/);
});

test('a toJSON that cannot be read shows nothing', () => {
  class Holder {
    box = box();
    get toJSON() {
      throw new Error(SECRET);
    }
  }
  expect(logged(new Holder())).toBe('[unreadable]');
});
