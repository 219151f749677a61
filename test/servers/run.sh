#!/usr/bin/env bash
# The tests that need a server or a browser. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/apt.sh
source test/conda.sh
command -v chromium >/dev/null || need /usr/bin/chromium chromium
need /usr/sbin/nginx nginx
need /usr/sbin/pgbouncer pgbouncer
need_from_conda vault vault
npm run --silent build
bash test/servers/install.sh
bash test/servers/with-servers.sh --mariadb npx vitest run --project servers "$@"
