import { expect, test } from 'vitest';
import { startMongod } from './mongod.js';
import { OUTCOME, recipes } from './page.js';

const follow = await recipes();
const server = await startMongod();
let databases = 0;

/** Runs the recipe and then `code`, on an empty database. */
function onMongo(code) {
  return follow('Mongoose', `${OUTCOME}\n${code}\nawait mongoose.disconnect();`, {
    env: { MONGODB_URL: `${server}/test${++databases}` },
  });
}

test('a document is found by a clear field and opens, and an edit is named', async () => {
  const lines = await onMongo(
    `const email = 'ada@example.com';
    await saveAccount(Object.assign(new Account(), { email: 'grace@example.com', iban: 'FR14' }));
    await saveAccount(Object.assign(new Account(), { id: 7, prefs: { inner: {} } }));
    const stored = (await Accounts.collection.findOne({ email }))!;
    console.log(Object.keys(stored).sort().join(), JSON.stringify(stored).includes('DE02'));
    console.log(await outcome(findAccount(email)));
    console.log(await outcome(serializer.deserialize((await Accounts.findOne().where({ id: 7 }).lean())!, { context: email })));
    console.log(await outcome(findAccount('eve@example.com')));

    for (const edit of [{ $set: { admin: true } }, { $inc: { id: 1 } }, { $unset: { id: '' } }, { $set: { 'prefs.inner.a': 1 } }]) {
      await Accounts.collection.updateOne({ email }, edit);
      console.log(await outcome(findAccount(email)));
      await Accounts.collection.replaceOne({ email }, stored);
    }

    const account = Object.assign((await findAccount(email))!, { iban: 'NL91' });
    await replaceAccount(account);
    console.log(await outcome(findAccount(email)), await Accounts.countDocuments());`,
  );
  const whole = '{"email":"ada@example.com","iban":"DE02","id":7,"prefs":{"inner":{}}}';
  expect(lines).toEqual([
    '__v,_id,_sealpack,email,id false',
    whole,
    whole,
    'null',
    ...['admin', 'id', 'id', 'prefs.inner.a'].map((path) => `ERR_AUTHENTICATION ${path}`),
    `${whole.replace('DE02', 'NL91')} 2`,
  ]);
});

test("a schema's casts are accepted, and its timestamps are named", async () => {
  const lines = await onMongo(
    `for (const timestamps of [false, true]) {
      const shape = { _sealpack: String, email: String, born: Date, owner: mongoose.Types.ObjectId };
      const Typed = mongoose.model('Typed' + timestamps, new mongoose.Schema(shape, { timestamps, toObject: { virtuals: true } }));
      const fields = { _id: 'a'.repeat(24), born: new Date(0), owner: 'b'.repeat(24) };
      await Typed.create(toDocument(serializer.serializeSync(Object.assign(new Account(), fields))) as any);
      const query = () => Typed.findOne({ born: { $lt: new Date(1) } });
      for (const form of [await query(), await query().lean()])
        console.log(await outcome(serializer.deserialize<any>(form!).then(({ iban }) => iban)));
      await Typed.init();
    }`,
  );
  expect(lines).toEqual(['"DE02"', '"DE02"', 'ERR_AUTHENTICATION createdAt', 'ERR_AUTHENTICATION createdAt']);
});

test('awkward clear values come back from the server, after a save and after a replacement', async () => {
  const lines = await onMongo(
    `import { isDeepStrictEqual } from 'node:util';
    const awkward = [2 ** 31, 2 ** 53, -0, 1e300, NaN, 2n ** 70n, null, undefined, '', 'a\\0b\\ud800', '$text', new Date(0),
      Uint8Array.of(1), [], [{}], [[{ a: {} }]], { a: [], b: {} }, { 2: 1, 1: 2 }, { '': 1 }, { _id: 1 }, { a: { $gt: 1 } },
      new Map([['a', 1]]), new Set([{}])];
    for (const [index, value] of awkward.entries()) {
      const account = Object.assign(new Account(), { email: String(index), value });
      for (const write of [saveAccount, replaceAccount]) {
        await write(account);
        const lean = await Accounts.findOne().where({ email: account.email }).lean();
        for (const read of [() => findAccount(account.email), () => serializer.deserialize(lean!, { context: account.email })])
          console.log(index, await outcome(read().then((back) => isDeepStrictEqual(back, account))));
      }
    }`,
  );
  expect(lines.filter((line) => !line.endsWith(' true'))).toEqual([]);
  expect(lines).toHaveLength(23 * 4);
});
