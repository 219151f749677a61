#!/usr/bin/env bash
# TypeORM, Drizzle and Prisma on PostgreSQL, SQLite and MariaDB. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
npm run --silent build
# TypeORM uses that suite's better-sqlite3, which is compiled only once.
bash test/servers/install.sh
npm --prefix test/orms ci --ignore-scripts
npm --prefix test/orms/other-versions ci --ignore-scripts
bash test/servers/with-servers.sh --mariadb npx vitest run --config test/orms/vitest.config.ts "$@"
