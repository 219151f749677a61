// Entities come from queries on SQLite, in sql.js.
import { BaseEntity, DataSource, EntitySchema } from 'typeorm';
import { afterAll, expect, test } from 'vitest';
import { defineClass } from '../../src/index.js';
import { SECRET } from '../support/setup.js';
import { refusal, written } from './written.js';

class User extends BaseEntity {}
class Note {}
class Tag {}
defineClass(User, { name: 'User', encrypted: ['ssn', 'notes'] });
defineClass(Note, { name: 'Note' });
defineClass(Tag, { name: 'Tag', encrypted: ['owner'] });
const allow = [User, Note, Tag];

const id = { type: Number, primary: true };
const entities = [
  new EntitySchema({
    name: 'User',
    target: User,
    columns: { id, name: { type: String }, ssn: { type: String } },
    relations: { notes: { type: 'one-to-many', target: 'Note', inverseSide: 'user', cascade: true } },
  }),
  new EntitySchema({
    name: 'Note',
    target: Note,
    columns: { id, text: { type: String } },
    relations: { user: { type: 'many-to-one', target: 'User', inverseSide: 'notes' } },
  }),
  new EntitySchema({
    name: 'Tag',
    target: Tag,
    columns: { id },
    relations: { owner: { type: 'many-to-one', target: 'User', lazy: true } },
  }),
];
const source = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
afterAll(() => source.destroy());
await source.manager.save(User, {
  id: 1,
  name: SECRET.toUpperCase(),
  ssn: SECRET,
  notes: [{ id: 2, text: SECRET }],
});
await source.query('insert into tag (id, ownerId) values (3, 1)');

test('an entity hides its marked column and relation, and can be saved after a read', async () => {
  const user = await User.findOne({ where: { id: 1 }, relations: { notes: true } });
  user.notes[0].user = user;
  const { read, clear } = written(user, allow);
  expect(clear).toEqual({ id: 1, name: user.name });
  expect(read).toStrictEqual(user);
  read.name = 'Ada';
  await read.save();
  expect(await User.findOneBy({ id: 1 })).toMatchObject({ name: 'Ada', ssn: SECRET });
});

test('a mark on a lazy relation is refused for its promise, and logs hide what it loaded', async () => {
  const tag = await source.manager.findOneBy(Tag, { id: 3 });
  (await tag.owner).name = SECRET;
  expect(refusal(tag, allow)).toContain('A Promise cannot be stored');
});
