#!/usr/bin/env bash
# Builds the image, runs it beside Postgres and Redis, and gets a token. Try --help.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

[ "$(uname)" = Linux ] || fail "the containers share this machine's loopback, so this needs Linux"
has docker || need buildah buildah buildah
need_stores
need_python

exec python3 -B tests/deploy/image.py "$@"
