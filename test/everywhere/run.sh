#!/usr/bin/env bash
# The tests of the packed package: other runtimes, toolchains, the manual and the Python reader. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/apt.sh
command -v chromium >/dev/null || need /usr/bin/chromium chromium
for module in msgpack nacl cryptography; do need "/usr/lib/python3/dist-packages/$module" "python3-$module"; done
npm run --silent build
npm --prefix test/everywhere ci
# Under Node 22, which has node:sqlite. The manual's examples use the servers.
bash test/servers/with-servers.sh test/everywhere/node_modules/node22/bin/node node_modules/vitest/vitest.mjs run --project everywhere "$@"
