#!/usr/bin/env bash
# Tests the broker against software that we did not write, all of it on loopback.
# It runs the binary that `cargo test` built. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

target=${CARGO_TARGET_DIR:-target}
[ -x "$target/debug/sei-token-broker" ] || fail "there is no binary to test: run cargo test first"
target=$(cd "$target" && pwd)
tools=$target/interop

need_stores
need curl curl curl
need_node
# macOS has a `javac` that is only a stub.
javac -version >/dev/null 2>&1 || install_package "A JDK" default-jdk-headless openjdk

python_packages interop tests/interop/requirements.txt

# Node looks for packages beside a script, so the scripts go to where the packages are.
mkdir -p "$tools/node"
cp tests/interop/node/*.js* "$tools/node/"
# The copy of the lock file is made last, so it also says that the installation finished.
if ! cmp -s tests/interop/node/package-lock.json "$tools/node/node_modules/package-lock.json"; then
    say "installing the Node packages in $tools"
    (cd "$tools/node" && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error)
    cp tests/interop/node/package-lock.json "$tools/node/node_modules/"
fi

export INTEROP_BINARY=$target/debug/sei-token-broker INTEROP_NODE=$tools/node
export PATH=$venv/bin:$PATH PYTHONDONTWRITEBYTECODE=1
export NO_PROXY=127.0.0.1 no_proxy=127.0.0.1
cd tests/interop
ruff check --no-cache --quiet .
javac -Xlint:all -Werror -d "$tools/java" java/*.java
exec pytest "$@"
