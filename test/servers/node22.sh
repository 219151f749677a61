#!/usr/bin/env bash
# The newest better-sqlite3 and node:sqlite need Node 22. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
bash test/servers/install.sh
test/servers/node_modules/node22/bin/node node_modules/vitest/vitest.mjs run --project servers test/servers/sqlite.test.ts "$@"
