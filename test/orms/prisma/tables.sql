CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL, email text NOT NULL UNIQUE, ssn_cell text, extra jsonb);
CREATE UNIQUE INDEX users_email_term ON users (substr(email, 1, 32));
CREATE INDEX users_email_search ON users (email text_pattern_ops);
CREATE TABLE posts (id serial PRIMARY KEY, title text NOT NULL, body text, "authorId" int REFERENCES users ON DELETE CASCADE);
CREATE TABLE profiles (id serial PRIMARY KEY, phone text, "userId" int NOT NULL UNIQUE REFERENCES users ON DELETE CASCADE);
CREATE TABLE teams (id serial PRIMARY KEY, email text NOT NULL);
CREATE TABLE "_TeamToUser" ("A" int REFERENCES teams, "B" int REFERENCES users ON DELETE CASCADE, PRIMARY KEY ("A", "B"));
CREATE TABLE "address book (old)" (tenant text, id int, "e-mail" text NOT NULL, PRIMARY KEY (tenant, id), UNIQUE (tenant, "e-mail"));
