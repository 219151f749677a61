import { kind } from '../database.js';

const only = (kinds, text, otherwise = '') => (kinds.includes(kind) ? text : otherwise);
const TEXT = only(['mysql'], '@db.Text');
const PREFIX = only(['mysql'], '(length: 32)');

export const models = `
model User {
  id      Int      @id @default(autoincrement())
  name    String
  email   String   @unique${PREFIX} ${TEXT}
  ssn     String?  @map("ssn_cell") ${TEXT} // not searchable
  extra   Json?
  posts   Post[]
  profile Profile?
  teams   Team[]

  ${only(['postgres'], '@@index([email(ops: raw("text_pattern_ops"))], map: "users_email_search")')}
  @@map("users")
}

model Post {
  id       Int     @id @default(autoincrement())
  title    String
  body     String? ${TEXT}
  author   User?   @relation(fields: [authorId], references: [id], onDelete: Cascade)
  authorId Int?    @map("author_id")

  @@map("posts")
}

model Profile {
  id     Int     @id @default(autoincrement())
  phone  String? ${TEXT}
  user   User    @relation(fields: [userId], references: [id], onDelete: Cascade)
  userId Int     @unique @map("user_id")

  @@map("profiles")
}

/// Its email is not encrypted.
model Team {
  id      Int    @id @default(autoincrement())
  email   String
  members User[]

  @@map("teams")
}

model Contact {
  tenant String
  id     Int
  email  String @map("e-mail") ${TEXT}

  ${only(['postgres', 'sqlite'], '@@index([id], where: { tenant: "}" })')}
  @@id([tenant, id])
  @@unique(fields: [tenant, email${PREFIX}], name: "address")
  @@map("address book (old)")
}

model Seat {
  id     Int     @id
  email  String  ${TEXT}
  active Boolean

  ${only(['postgres', 'sqlite'], '@@unique([email], where: { active: true })')}
  @@map("seats")
}

view Address {
  email String ${TEXT}
}`;

const ID = {
  postgres: 'id serial PRIMARY KEY',
  sqlite: 'id integer PRIMARY KEY',
  mysql: 'id int AUTO_INCREMENT PRIMARY KEY',
}[kind];
const ofUser = (column) => `FOREIGN KEY (${column}) REFERENCES users (id) ON DELETE CASCADE`;

export const tables = `
CREATE TABLE users (${ID}, name text NOT NULL, email text NOT NULL, ssn_cell text, extra json${only(['mysql'], '', 'b')});
${
  {
    postgres: `CREATE UNIQUE INDEX users_email_term ON users (substr(email, 1, 32));
      CREATE INDEX users_email_search ON users (email text_pattern_ops);`,
    sqlite: `CREATE UNIQUE INDEX users_email_term ON users (substr(email, 1, 32));
      CREATE UNIQUE INDEX users_email_search ON users (email);`,
    mysql: 'CREATE UNIQUE INDEX users_email_search ON users (email(32));',
  }[kind]
}
CREATE TABLE posts (${ID}, title text NOT NULL, body text, author_id int, ${ofUser('author_id')});
CREATE TABLE profiles (${ID}, phone text, user_id int NOT NULL UNIQUE, ${ofUser('user_id')});
CREATE TABLE teams (${ID}, email text NOT NULL);
CREATE TABLE "_TeamToUser" ("A" int, "B" int, PRIMARY KEY ("A", "B"), ${ofUser('"B"')});
CREATE TABLE "address book (old)" (tenant varchar(9), id int, "e-mail" text NOT NULL, PRIMARY KEY (tenant, id), UNIQUE (tenant, "e-mail"${only(['mysql'], '(64)')}));
CREATE TABLE seats (id int PRIMARY KEY, email text, active boolean);
${only(['postgres', 'sqlite'], 'CREATE UNIQUE INDEX seats_email ON seats (substr(email, 1, 32)) WHERE active;')}
`.replaceAll('"', only(['mysql'], '`', '"'));

const ALL = ['users', 'posts', 'profiles', 'teams'];
export const emptying = {
  postgres: `TRUNCATE ${ALL}, "_TeamToUser" RESTART IDENTITY`,
  sqlite: [...ALL, '_TeamToUser'].map((table) => `DELETE FROM ${table};`).join(''),
  mysql: [...ALL, '_TeamToUser']
    .map((table) => `DELETE FROM ${table}; ALTER TABLE ${table} AUTO_INCREMENT = 1;`)
    .join(''),
}[kind];
