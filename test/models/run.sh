#!/usr/bin/env bash
# Real instances from Sequelize, Mongoose, TypeORM, MobX and Vue, and the cures that refusals name. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../.."
npm --prefix test/models ci --ignore-scripts
npx vitest run --project models "$@"
