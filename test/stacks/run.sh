#!/usr/bin/env bash
# The packed package in frameworks and toolchains: Next.js, NestJS, Jest, Hono and others. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/apt.sh
command -v chromium >/dev/null || need /usr/bin/chromium chromium
export NEXT_TELEMETRY_DISABLED=1
npm --prefix test/stacks ci --ignore-scripts

packed=$(mktemp -d)
trap 'rm -rf "$packed"' EXIT
npm pack --silent --pack-destination "$packed"
npm --prefix test/stacks install --no-save --ignore-scripts --prefer-offline "$packed"/sealpack-*.tgz
npx vitest run --project stacks "$@"
