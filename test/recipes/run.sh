#!/usr/bin/env bash
# The recipes for authentication libraries, third-party values, documents, Kafka, loggers and sodium-native. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/apt.sh
source test/conda.sh
need /usr/bin/kcat kcat
need_from_conda mongod mongodb
npm run --silent build
npm --prefix test/recipes ci --ignore-scripts
bash test/servers/with-servers.sh npx vitest run --project recipes "$@"
