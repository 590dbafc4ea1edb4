"""Schemathesis, seeded and bounded, against a broker whose only upstream is its sandbox."""

import pytest

from system import SPEC, TENANT, dev, run

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
CALLERS_ROUTES = "^/(tokens|proxy|oauth)"
# An issuer is the one thing that makes the broker fetch a URL that is not on its allow-list.
WRITES_AN_ISSUER = ["create_issuer", "update_issuer"]


@pytest.fixture
def alone():
    """A broker of its own, since the run changes and deletes whatever it finds."""
    with dev() as broker:
        yield broker


def fuzz(broker, folder, *options):
    report = run(
        *["schemathesis", "run", SPEC, f"--url={broker.url}", f"--checks={','.join(CHECKS)}"],
        *["--seed=1", "--max-examples=20", "--generation-database=none", "--max-redirects=0"],
        *["--suppress-health-check=all", "--request-timeout=60", "--no-color"],
        *[f"--exclude-operation-id={operation}" for operation in WRITES_AN_ISSUER],
        *options,
        cwd=folder,
        timeout=900,
    )
    print(report)
    assert broker.admin("GET", "/admin/issuers")["items"] == []


def point_at_real_keys(broker, folder):
    """A key's id can have no example, and cannot be guessed."""
    holders = {"caller": f"{TENANT}/callers/demo-service", "operator": "/admin/operators/demo-viewer"}
    with open(folder / "schemathesis.toml", "w") as config:
        for kind, path in holders.items():
            key = broker.admin("POST", f"{path}/keys", {})["id"]
            config.write(f"""
                [[operations]]
                include-path-regex = "{kind}./keys/"
                parameters = {{ tenant = "demo", {kind} = "{path.split('/')[-1]}", key = "{key}" }}
            """)


def test_the_operators_routes_keep_to_the_description(alone, tmp_path):
    point_at_real_keys(alone, tmp_path)
    key = f"--header=Authorization: Bearer {alone.admin_key}"
    # Deletions come last, or the other operations would find little but 404s.
    for deletions in ["--exclude-method=DELETE", "--include-method=DELETE"]:
        fuzz(alone, tmp_path, key, deletions, f"--exclude-path-regex={CALLERS_ROUTES}")


def test_the_callers_routes_keep_to_the_description(alone, tmp_path):
    key = f"--header=Authorization: Bearer {alone.caller_key}"
    fuzz(alone, tmp_path, key, "--include-path-regex=^/(tokens|proxy)")
    fuzz(alone, tmp_path, f"--auth=investors:{alone.caller_key}", "--include-path=/oauth/token")
