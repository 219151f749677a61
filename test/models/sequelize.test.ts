// Rows are built as a query builds them, so no database is needed.
import { DataTypes, Sequelize } from 'sequelize';
import { describe, expect, test } from 'vitest';
import { defineClass } from '../../src/index.js';
import { SECRET } from '../support/setup.js';
import { refusal, written } from './written.js';

const FOUND = { raw: true, isNewRecord: false };

function model(options) {
  const sequelize = new Sequelize({ dialect: 'postgres' });
  const User = sequelize.define('User', { name: DataTypes.STRING, ssn: DataTypes.STRING });
  return defineClass(User, { name: 'User', ...options });
}

describe.each([{ encrypted: ['ssn'] }, { encrypted: 'all', clear: ['id'] }])('a row with %o', (marks) => {
  const User = model(marks);

  test.each([
    ['new', () => User.build({ id: 1, ssn: SECRET }), SECRET],
    ['found', () => User.build({ id: 1, ssn: SECRET }, FOUND), SECRET],
    ['changed', () => User.build({ id: 1, ssn: SECRET }, FOUND).set('ssn', 'new'), 'new'],
    ['emptied', () => User.build({ id: 1, ssn: SECRET }, FOUND).set('ssn', null), null],
  ])('hides its value, present or former, when %s', (_name, build, ssn) => {
    const row = build();
    const { read } = written(row, [User]);
    expect(read).toBeInstanceOf(User);
    expect([read.id, read.ssn, read.changed()]).toEqual([1, ssn, row.changed()]);
  });
});

test("under encrypted: 'all', an attribute in clear can be queried", () => {
  const User = model({ encrypted: 'all', clear: ['id'] });
  expect(written(User.build({ id: 1, ssn: SECRET }, FOUND), [User]).clear).toEqual({ id: 1 });
});

test('a row with an association is refused, and the cure works', () => {
  function withPet(options) {
    const User = model({ encrypted: ['ssn'], ...options });
    const Pet = defineClass(User.sequelize.define('Pet', {}), { name: 'Pet' });
    User.hasMany(Pet);
    return [User.build({ id: 1, ssn: SECRET, Pets: [{ id: 2 }] }, { include: [Pet] }), [User, Pet]];
  }
  expect(refusal(...withPet({}))).toContain('toFields and fromFields');

  const [row, allow] = withPet({
    toFields: (user) => user.get({ plain: true, raw: true }),
    fromFields: (fields) => allow[0].build(fields, { ...FOUND, include: ['Pets'] }),
  });
  const { read, clear } = written(row, allow);
  expect([clear.id, read.ssn, read.Pets[0].id]).toEqual([1, SECRET, 2]);
});

test.each([
  ['a list', { Pets: [{ id: 2, chip: SECRET }] }],
  ['one row', { Home: { id: 3, Pets: [{ id: 2, chip: SECRET }] } }],
])('the marks of included rows hold in %s', (_name, included) => {
  const User = model({
    toFields: (user) => user.get({ plain: true, raw: true }),
    fromFields: (fields) => User.build(fields, { ...FOUND, include }),
  });
  const Pet = User.sequelize.define('Pet', { chip: DataTypes.STRING });
  defineClass(Pet, { name: 'Pet', encrypted: ['chip'] });
  const Home = User.sequelize.define('Home', {});
  const include = [User.hasMany(Pet), { association: User.hasOne(Home), include: [Home.hasMany(Pet)] }];
  const { read, clear } = written(User.build({ id: 1, ...included }, { include }), [User]);
  expect([clear, (read.Home ?? read).Pets[0].chip]).toEqual([{ id: 1 }, SECRET]);
});

test('the hooks run no getter or setter of a row, or of one that it includes', () => {
  const sequelize = new Sequelize({ dialect: 'postgres' });
  const attributes = () => ({
    hash: {
      type: DataTypes.STRING,
      get() {
        return `shown ${this.getDataValue('hash')}`;
      },
      set(text) {
        this.setDataValue('hash', `hash of ${text}`);
      },
    },
  });
  const [User, Pet] = ['User', 'Pet'].map((name) => sequelize.define(name, attributes()));
  const include = [User.hasMany(Pet)];
  defineClass(User, {
    name: 'User',
    encrypted: 'all',
    clear: ['id'],
    toFields: (row) => row.get({ plain: true, raw: true }),
    fromFields: (fields) => User.build(fields, { ...FOUND, include }),
  });
  const { read } = written(
    User.build({ id: 1, hash: SECRET, Pets: [{ id: 2, hash: SECRET }] }, { include }),
    [User],
  );
  expect([read.hash, read.Pets[0].hash]).toEqual(Array(2).fill(`shown hash of ${SECRET}`));
});
