import { expect, test } from 'vitest';
import { reactive, readonly, ref, shallowReactive, unref } from 'vue';
import { defineClass, defineValue } from '../../src/index.js';
import { SECRET, roundTrip, serializerFor } from '../support/setup.js';
import { refusal, written } from './written.js';

class Form {
  id = 1;
  card = { number: SECRET };
  selected = this.card;
  tags = new Map([['a', new Set([1])]]);
}
defineClass(Form, { name: 'Form', encrypted: ['card'] });

test.each([reactive, shallowReactive, readonly])(
  'an instance under %o hides a marked object wherever it is shared',
  (wrap) => {
    const { read, clear } = written(wrap(new Form()), [Form]);
    expect(Object.keys(clear)).toEqual(['id', 'tags']);
    expect(read).toStrictEqual(new Form());
    expect(read.selected).toBe(read.card);
  },
);

test('reactive Maps, Sets and arrays are stored', () => {
  const state = () => ({
    map: new Map([[{ key: 1 }, { a: [1] }]]),
    set: new Set([{ b: 2 }]),
    list: [undefined, new Date(0)],
  });
  expect(roundTrip(serializerFor(), reactive(state()))).toStrictEqual(state());
});

test('a ref in a field is refused, and the cure works', () => {
  class Login {
    id = 1;
    token = ref(SECRET);
  }
  defineClass(Login, { name: 'Login', encrypted: ['token'] });
  expect(refusal(new Login(), [Login])).toContain('defineValue');

  const Ref = defineValue(ref().constructor, { name: 'Ref', toStored: unref, fromStored: ref });
  const { read, clear } = written(new Login(), [Login, Ref]);
  expect([clear, read.token.value]).toEqual([{ id: 1 }, SECRET]);
});
