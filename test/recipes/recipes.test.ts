import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { OUTCOME, headings, recipes } from './page.js';

const follow = await recipes();
const ADA = '{"email":"ada@example.com","iban":"DE02"}';

test('each recipe has a test in this folder', () => {
  expect(headings).toEqual([
    'Auth.js',
    'Better Auth',
    'MSAL Node',
    'SvelteKit',
    'A class and a serializer',
    'Third-party values',
    'Loggers',
    'Mongoose',
    'YAML',
    'Kafka',
  ]);
});

test('each third-party value comes back working, and is secret in an encrypted field', async () => {
  const lines = await follow(
    'Third-party values',
    `import { generateKeyPairSync } from 'node:crypto';
import { inspect } from 'sealpack';
    const pair = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const paris = DateTime.fromISO('2026-03-28T12:00', { zone: 'Europe/Paris', locale: 'fr' });
    const failure = new HttpError(404, 'gone', { cause: new RangeError('inner') });
    const sameKey = (a: KeyObject, b: KeyObject) => a.equals(b);
    const cases: [string, unknown, (a: any, b: any) => boolean][] = [
      ['Decimal', new Decimal('-0'), (a, b) => b.eq(a) && b.isNeg()],
      ['ObjectId', new ObjectId(), (a, b) => b.equals(a)],
      ['DateTime', paris, (a, b) => b.plus({ days: 1 }).equals(a.plus({ days: 1 }))],
      ['local DateTime', DateTime.now(), (a, b) => b.equals(a)],
      ['Dayjs', dayjs(1234), (a, b) => b.add(1, 'day').isSame(a.add(1, 'day'))],
      ['Temporal', Temporal.Now.zonedDateTimeISO('Asia/Tokyo'), (a, b) => b.equals(a)],
      ['secret key', createSecretKey(Buffer.from('0123456789abcdef')), sameKey],
      ['private key', pair.privateKey, sameKey],
      ['public key', pair.publicKey, sameKey],
      ['HttpError', failure, (a, b) => b instanceof HttpError && b.status === 404 && b.stack === a.stack && b.cause instanceof RangeError],
    ];
    const allow = [Account, Decimal, ObjectId, DateTime, dayjs, Temporal.ZonedDateTime, KeyObject, HttpError];
    const values = new Serializer({ keys, allow });
    for (const [name, value, same] of cases) {
      const write = (fields: object) => values.serializeSync(Object.assign(new Account(), fields));
      const shown = (fields: object) => JSON.stringify((inspect(write(fields)).clear as any).email);
      const refusal = await serializer.deserialize(write({ iban: value })).catch((error) => error.code);
      console.log(
        name,
        same(value, values.deserializeSync<any>(write({ email: value })).email),
        same(value, values.deserializeSync<any>(write({ iban: value })).iban),
        shown({ email: value }).includes('[encrypted]') ? 'encrypted' : 'clear',
        shown({ email: value, iban: value }),
        inspect(values.serializeSync(value)).clear,
        refusal,
      );
    }
    console.log(await values.serialize(DateTime.invalid('no')).catch((error) => error.code));`,
  );
  const row = (name, inClearField) =>
    `${name} true true ${inClearField} "[encrypted]" [encrypted] ERR_CLASS_NOT_ALLOWED`;
  expect(lines).toEqual([
    ...['Decimal', 'ObjectId', 'DateTime', 'local DateTime', 'Dayjs', 'Temporal'].map((name) =>
      row(name, 'clear'),
    ),
    ...['secret key', 'private key', 'public key'].map((name) => row(name, 'encrypted')),
    row('HttpError', 'clear'),
    'ERR_UNSERIALIZABLE',
  ]);
});

test.each(['@nestjs/common', 'nest12'])(
  'pino, winston and %s hide marked fields in each form of call',
  async (nest) => {
    const lines = await follow(
      'Loggers',
      `class Note { message = 'DE02 note'; stack = 'DE02 stack'; email = 'ada@example.com'; }
    defineClass(Note, { name: 'Note', encrypted: ['message', 'stack'] });
    const account = new Account();
    const note = new Note();
    const failure = Object.assign(new Error('failed'), { account });
    log.info(account);
    log.info('%j', account);
    log.info({ list: [account] }, 'text');
    log.error(failure);
    log.child({ account: redactForLogger(account) }).info('text');
    log.child({}).info({ account });
    logger.info(account);
    logger.info('text', { account });
    logger.info('text', note);
    logger.info(note);
    logger.log('info', Object.assign(new Account(), { message: 'text' }));
    logger.child({ account }).info('text');
    logger.child({}).info('text', account);
    logger.error(failure);
    const formats = [hideMarkedFields, format.errors({ stack: true }), format.splat(), format.json()];
    const splatting = createLogger({ format: format.combine(...formats), transports: [new transports.Console()] });
    splatting.info('%j', account);
    splatting.info('text', {}, account);
    splatting.error(failure);
    nestLogger.log(account);
    nestLogger.warn({ list: [account] }, 'Context');
    nestLogger.log({ account }, { account });
    await new Promise((resolve) => setTimeout(resolve, 200));
    if (account.iban !== 'DE02' || note.message !== 'DE02 note') throw new Error('A logger changed its argument.');`,
      { edit: (code) => code.replace('@nestjs/common', nest) },
    );
    expect(lines.length).toBeGreaterThanOrEqual(20);
    for (const line of lines) {
      expect(line).toContain('ada@example.com');
      expect(line).not.toContain('DE02');
    }
    expect(lines.filter((line) => line.includes('Error: failed'))).toHaveLength(2);
  },
);

test('the loggers show no more than toJSON does, and pino still knows a request and an error', async () => {
  const lines = await follow(
    'Loggers',
    `import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import mongoose from 'mongoose';
import { stdSerializers } from 'pino';
    const toJSON = { transform: (_: unknown, { password, _id, ...rest }: any) => rest };
    const Users = mongoose.model('User', new mongoose.Schema({ password: String, account: {} }, { toJSON }));
    const user = new Users({ password: 'hash', account: new Account() });
    log.info({ user });
    logger.info('text', { user });
    nestLogger.log({ user });
    const req = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', headers: { host: 'here' }, user: new Account() });
    log.child({}, { serializers: stdSerializers }).info(req);
    log.error(new (class Refusal extends Error { account = new Account(); })());
    await new Promise((resolve) => setTimeout(resolve, 200));`,
  );
  const user = '{"user":{"account":{"email":"ada@example.com","iban":"[encrypted]"}}}'.slice(1, -1);
  expect(lines.filter((line) => line.includes(user))).toHaveLength(3);
  expect(lines).toContainEqual(expect.stringMatching(/^\{"level":30,"req":\{"method":"GET".*"host":"here"/));
  expect(lines).toContainEqual(expect.stringContaining('"type":"Refusal"'));
  expect(lines.join()).not.toMatch(/hash|DE02/);
});

test('a YAML document opens with awkward clear values, and not after an edit', async () => {
  const lines = await follow(
    'YAML',
    `${OUTCOME}
    const text = await readFile('account.yaml', 'utf8');
    console.log(text.includes('email: ada@example.com'), text.includes('DE02'));
    console.log(await outcome(serializer.deserialize(parse(text.replace('ada@', 'eve@')), { context: 'account.yaml' })));
    console.log(await outcome(serializer.deserialize(parse('\\uFEFF# a comment\\r\\n' + text.replaceAll('\\n', '\\r\\n')), { context: 'account.yaml' })));
    const shared = { a: 1 };
    const awkward = ['no', '~', '007', '1e3', 1e21, 0.1, ' two\\n lines \\n\\n', '\\r\\x1b\\u2028', new Date(0), 2n ** 70n, Array(101).fill(shared), ' \\n', {}, { '<<': 1, '': null }];
    const written = stringify(toDocument(serializer.serializeSync(Object.assign(new Account(), { awkward }))), exact);
    console.log((await serializer.deserialize<any>(parse(written))).awkward.length);`,
  );
  expect(lines).toEqual(['true false', 'ERR_AUTHENTICATION email', ADA, '14']);
});

/** librdkafka's mock cluster. It replaces the address that kcat is given, and lasts until kcat's input ends. */
async function mockBroker() {
  const kcat = spawn('kcat', ['-P', '-t', 'unused', '-b', '127.0.0.1:1', '-X', 'test.mock.num.brokers=1']);
  onTestFinished(() => void kcat.kill());
  for await (const line of createInterface({ input: kcat.stderr })) {
    const address = /replaced with (127\.0\.0\.1:\d+)/.exec(line)?.[1];
    if (address) return address;
  }
  throw new Error('kcat started no mock cluster.');
}

test('a Kafka message opens under its own topic and key only', async () => {
  const lines = await follow(
    'Kafka',
    `${OUTCOME}
    await send('accounts', 'ada', new Account());
    await producer.send({ topic: 'accounts', messages: [{ key: 'ada', value: null }] });
    const consumer = kafka.consumer({ groupId: 'test' });
    await consumer.subscribe({ topic: 'accounts', fromBeginning: true });
    const received: KafkaMessage[] = [];
    await new Promise<void>((resolve, reject) => {
      consumer.run({ eachMessage: async ({ message }) => void (received.push(message) === 2 && resolve()) }).catch(reject);
    });
    const [message, tombstone] = received;
    console.log(message.value!.includes('DE02'));
    console.log(await outcome(open('accounts', message)));
    console.log(await outcome(open('accounts', tombstone)));
    console.log(await outcome(open('refunds', message)));
    console.log(await outcome(open('accounts', { ...message, key: Buffer.from('eve') })));`,
    { env: { KAFKA_BROKER: await mockBroker(), KAFKAJS_NO_PARTITIONER_WARNING: '1' } },
  );
  expect(lines).toEqual(['false', ADA, 'null', 'ERR_AUTHENTICATION', 'ERR_AUTHENTICATION']);
});
