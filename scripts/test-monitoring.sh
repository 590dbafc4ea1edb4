#!/usr/bin/env bash
# Tests what the platform team relies on, with the programs that they use: promtool on the alert
# rules and the live metrics, and Chromium on both pages. It installs what is missing first.
# Arguments go to `node --test`. BROKER_BINARY and CHROMIUM name other programs to use.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/install.sh
. scripts/install.sh

find_chromium() {
    local program
    for program in "${CHROMIUM:-}" chromium chromium-browser google-chrome \
        "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"; do
        command -v "$program" && return
    done
}

need_stores
need curl curl curl
need openssl openssl openssl
need promtool prometheus prometheus
need_browser_packages
find_chromium >/dev/null || install_package Chromium chromium google-chrome

if [ -z "${BROKER_BINARY:-}" ]; then
    need_compilers
    build_program
    BROKER_BINARY=$program
fi

say "checking the alert rules"
promtool check config --syntax-only deploy/prometheus/prometheus.yml
promtool check rules --lint-fatal deploy/prometheus/alerts.yml
promtool test rules deploy/prometheus/alerts.test.yml

# Within reach of the user that Postgres runs as under root, or `dev` would leave its data elsewhere.
data=$(mktemp -d /tmp/sei-token-broker.XXXXXX)
chmod 711 "$data"
output=$(mktemp -d)
finish() {
    local status=$?
    kill "$dev" 2>/dev/null || true
    wait "$dev" || true
    [ "$status" -eq 0 ] || grep -v '"level":"INFO"' "$output/log" >&2 || true
    rm -rf "$data" "$output"
}
# With an empty environment, so that no setting of this shell reaches the broker.
touch "$output/welcome"
env -i PATH="$PATH" "$BROKER_BINARY" dev --data-dir "$data" \
    --listen 127.0.0.1:0 --sandbox-listen 127.0.0.1:0 >"$output/welcome" 2>"$output/log" &
dev=$!
trap finish EXIT

deadline=$((SECONDS + 120))
until grep -q 'Admin key' "$output/welcome"; do
    kill -0 "$dev" 2>/dev/null || fail "dev ended before it was ready"
    [ "$SECONDS" -lt "$deadline" ] || fail "dev is not ready after two minutes"
    sleep 0.2
done

printed() {
    sed -n "s/^ *$1  *//p" "$output/welcome"
}
DEV_URL=$(printed 'Status page' | sed 's|/status/$||')
DEV_TOKEN_URL=$(printed Sandbox)
DEV_CALLER_KEY=$(printed 'Caller key')
DEV_VIEWER_KEY=$(printed 'Viewer key')
DEV_ADMIN_KEY=$(printed 'Admin key')
CHROMIUM=$(find_chromium)
export DEV_URL DEV_TOKEN_URL DEV_CALLER_KEY DEV_VIEWER_KEY DEV_ADMIN_KEY CHROMIUM

say "testing the pages in $CHROMIUM"
node --test --test-concurrency=1 --test-reporter=spec "$@" tests/browser/*.test.js

# Last, when the pages' tests have given the metrics something to say.
say "checking the metrics"
curl --fail --silent --show-error --noproxy '*' --output "$output/metrics" \
    --header "Authorization: Bearer $DEV_VIEWER_KEY" "$DEV_URL/metrics"
promtool check metrics <"$output/metrics"
say "promtool accepts all $(grep -c '^# TYPE' "$output/metrics") metrics"
