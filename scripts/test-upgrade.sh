#!/usr/bin/env bash
# Upgrades replicas of a released commit to this checkout under reads, and rolls back. Try --help.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

need_compilers
need_stores
need_vault
need_python

exec python3 -B tests/deploy/upgrade.py "$@"
