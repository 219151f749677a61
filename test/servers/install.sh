#!/usr/bin/env bash
# Installs the drivers, unless they are newer than their lock file. Compiling them takes minutes.
set -euo pipefail
cd "$(dirname "$0")"
[ node_modules/.installed -nt package-lock.json ] && exit
# better-sqlite3 would first try to download a binary from outside the registry.
npm_config_build_from_source=true JOBS=max npm ci
touch node_modules/.installed
