import { autorun, isObservableProp, makeAutoObservable, observable, runInAction, toJS } from 'mobx';
import { expect, test } from 'vitest';
import { defineClass, encrypted, field, serializable } from '../../src/index.js';
import { SECRET } from '../support/setup.js';
import { written } from './written.js';

const store = () =>
  class Account {
    id = 1;
    ssn = '';
    cards = [];
    constructor() {
      makeAutoObservable(this);
    }
    get summary() {
      return `${this.id}: ${this.ssn}`;
    }
    enter(ssn) {
      this.ssn = ssn;
      this.cards.push({ number: ssn });
      return this;
    }
  };
const marks = { name: 'Account', encrypted: 'all', clear: ['id'] };

test('with create, an observable comes back observable, and hides what a computed value holds', () => {
  const Account = store();
  defineClass(Account, { ...marks, create: () => new Account() });
  const account = new Account().enter(SECRET);
  const stop = autorun(() => account.summary);
  const { read, clear } = written(account, [Account]);
  stop();
  expect([clear, toJS(read.cards), isObservableProp(read, 'ssn')]).toEqual([
    { id: 1 },
    [{ number: SECRET }],
    true,
  ]);
});

test('so it does with toFields and fromFields', () => {
  const Account = store();
  defineClass(Account, {
    ...marks,
    toFields: ({ id, ssn, cards }) => ({ id, ssn, cards: toJS(cards) }),
    fromFields: (fields) => runInAction(() => Object.assign(new Account(), fields)),
  });
  const { read, clear } = written(new Account().enter(SECRET), [Account]);
  expect(clear).toEqual({ id: 1 });
  expect(toJS(read.cards)).toEqual([{ number: SECRET }]);

  const seen = [];
  const stop = autorun(() => seen.push(read.summary));
  read.enter('new');
  stop();
  expect(seen).toEqual([`1: ${SECRET}`, '1: new']);
});

test('the fallback cannot follow an observable, so it encrypts every undeclared field', () => {
  const Account = store();
  defineClass(Account, { name: 'Account', encrypted: ['ssn'], create: () => new Account() });
  const { read, clear } = written(new Account().enter(SECRET), [Account]);
  expect([clear, read.summary]).toEqual([{}, `1: ${SECRET}`]);
  expect(process.emitWarning).toHaveBeenCalledWith(
    expect.stringContaining("encrypted: 'all', clear: ['id'"),
    expect.objectContaining({ code: 'SEALPACK_ACCESSOR_MARK' }),
  );
});

test('an observable accessor is stored if it has a mark', () => {
  @serializable('Store', { encrypted: 'all', clear: ['id'], create: () => new Store() })
  class Store {
    @field @observable accessor id = 1;
    @encrypted @observable accessor ssn = '';
  }
  const { read, clear } = written(Object.assign(new Store(), { id: 5, ssn: SECRET }), [Store]);
  expect([clear, read.ssn, isObservableProp(read, 'ssn')]).toEqual([{ id: 5 }, SECRET, true]);
});
