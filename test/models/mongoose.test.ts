// Documents are built as a query builds them, so no database is needed.
import { Mongoose, Schema } from 'mongoose';
import { expect, test } from 'vitest';
import { defineClass } from '../../src/index.js';
import { SECRET, serializerFor } from '../support/setup.js';
import { refusal, written } from './written.js';

const model = () =>
  new Mongoose().model('User', new Schema({ name: String, ssn: String, card: { number: String } }));
const fields = { _id: '65f000000000000000000001', name: 'Ada', ssn: SECRET };
const STATES = [
  ['new', (User) => new User(fields)],
  ['found', (User) => User.hydrate(fields)],
  ['changed', (User) => User.hydrate(fields).set('ssn', 'new')],
];

function curedModel(encrypted) {
  const User = model();
  return defineClass(User, {
    name: 'User',
    encrypted,
    toFields: (user) => user.toObject({ flattenObjectIds: true }),
    fromFields: (stored) => User.hydrate(stored),
  });
}

test.each(STATES)('a %s document is refused, and the cure works', (_name, build) => {
  const User = defineClass(model(), { name: 'User', encrypted: ['ssn'] });
  expect(refusal(build(User), [User])).toContain('give "User" toFields and fromFields');

  const Cured = curedModel(['ssn']);
  const { read, clear } = written(build(Cured), [Cured]);
  expect(clear).toEqual({ _id: fields._id, name: 'Ada' });
  expect(read.toObject()).toEqual(build(Cured).toObject());
});

test('a mark on a nested path hides it', () => {
  const User = curedModel(['card.number']);
  const { read, clear } = written(new User({ name: 'Ada', card: { number: SECRET } }), [User]);
  expect([clear.name, read.card.number]).toEqual(['Ada', SECRET]);
});

test('the marks of populated documents hold', () => {
  const User = curedModel(['ssn']);
  const ref = { type: Schema.Types.ObjectId, ref: 'User' };
  const Team = User.base.model(
    'Team',
    new Schema({ name: String, lead: ref, members: [ref], roles: [{ user: ref }] }),
  );
  defineClass(Team, {
    name: 'Team',
    toFields: (team) => team.toObject({ flattenObjectIds: true }),
    fromFields: (stored) => Team.hydrate(stored, null, { hydratedPopulatedDocs: true }),
  });
  const user = () => User.hydrate(fields);
  const team = new Team({ name: 'A', lead: user(), members: [user()], roles: [{ user: user() }] });
  const { read, clear } = written(team, [Team]);
  expect(Object.keys(clear).sort()).toEqual(['_id', 'name']);
  expect([read.lead.ssn, read.members[0].ssn]).toEqual([SECRET, SECRET]);
});

test("encrypted: 'all' hides what a virtual feeds, and a mark on the virtual warns", () => {
  function user(name, marks) {
    const schema = new Schema({ name: String, hash: String });
    schema.virtual('password').set(function (text) {
      this.hash = `hash of ${text}`;
    });
    const User = defineClass(new Mongoose().model(name, schema), {
      name,
      ...marks,
      toFields: (each) => each.toObject({ flattenObjectIds: true }),
      fromFields: (stored) => User.hydrate(stored),
    });
    return [new User({ name: 'Ada', password: SECRET }), [User]];
  }
  const { read, clear } = written(...user('Sound', { encrypted: 'all', clear: ['name'] }));
  expect([clear, read.hash]).toEqual([{ name: 'Ada' }, `hash of ${SECRET}`]);

  const [unsound, allow] = user('Unsound', { encrypted: ['password'] });
  serializerFor(allow).serializeSync(unsound);
  expect(process.emitWarning).toHaveBeenCalledWith(
    expect.stringMatching(/"Unsound".*encrypted: 'all'/),
    expect.objectContaining({ code: 'SEALPACK_ACCESSOR_MARK' }),
  );
});
