#!/usr/bin/env bash
# Tests the Dockerfile, its build context and the Helm chart, with no engine and no cluster.
# It runs the binary that `cargo test` built, or BROKER_BINARY. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

export BROKER_BINARY=${BROKER_BINARY:-${CARGO_TARGET_DIR:-target}/debug/sei-token-broker}
[ -x "$BROKER_BINARY" ] || fail "there is no binary to test: run cargo test first"

need_stores
need_vault
need_helm
need openssl openssl openssl
need promtool prometheus prometheus
python_packages deploy tests/deploy/requirements.txt

PATH=$venv/bin:$PATH exec python -B -m pytest tests/deploy "$@"
