#!/usr/bin/env bash
# The tests that need a server or a browser. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/apt.sh
source test/conda.sh
command -v chromium >/dev/null || need /usr/bin/chromium chromium
need_from_conda vault vault
npm run --silent build
# better-sqlite3 would first try to download a binary from outside the registry.
npm_config_build_from_source=true JOBS=max npm --prefix test/servers ci
bash test/servers/with-servers.sh npx vitest run --project servers "$@"
# The newest better-sqlite3 and node:sqlite need Node 22.
if [ $# = 0 ]; then
  test/servers/node_modules/node22/bin/node node_modules/vitest/vitest.mjs run --project servers test/servers/sqlite.test.ts
fi
