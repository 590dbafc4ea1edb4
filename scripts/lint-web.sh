#!/usr/bin/env bash
# Runs ESLint on all JavaScript, and `tsc` on the JSDoc types of the pages' source. The pages have
# no build step: this only checks. A file that has no types yet says `@ts-nocheck`.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

need_browser_packages
PATH=$PWD/tests/browser/node_modules/.bin:$PATH
eslint --config tests/browser/eslint.config.js --max-warnings 0 .
tsc --project tests/browser
