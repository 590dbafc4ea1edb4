"""Runs every example of docs/oauth.md and docs/token-life.md, exactly as printed."""

import os
import re
import sys

import pytest

from system import NODE, ROOT, TENANT, eventually, run

INTERPRETERS = {
    "sh": ["sh", "-ec"],
    "python": [sys.executable, "-c"],
    "js": ["node", "--input-type=module", "--eval"],
}
PAGES = "".join((ROOT / "docs" / page).read_text() for page in ("oauth.md", "token-life.md"))
EXAMPLES = re.findall(r"^```(\w+)\n(.*?)^```", PAGES, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def follow(broker, workload_jwt):
    broker.admin("PATCH", f"{TENANT}/apps/investors", {"share_app_key": True})
    variables = {
        "BROKER_URL": broker.url,
        "BROKER_KEY": broker.caller_key,
        "WORKLOAD_JWT": workload_jwt,
        "SEI_URL": broker.sandbox,
        "SEI_APP_KEY": "sandbox-app-key",
    }
    return lambda language, code: run(
        *INTERPRETERS[language], code, env=os.environ | variables, cwd=NODE
    )


@pytest.mark.parametrize(("language", "code"), EXAMPLES, ids=[example[0] for example in EXAMPLES])
def test_an_example_prints_the_investors_or_the_token(broker, follow, language, code):
    printed = follow(language, code)
    assert "Example Pension Fund" in printed or broker.token()["access_token"] in printed


def test_the_example_for_a_401_recovers_from_a_dead_token(broker, follow):
    [example] = [example for example in EXAMPLES if "/renew" in example[1]]
    dead = broker.token()["access_token"]
    eventually("the token is old enough to renew", lambda: broker.token()["expires_in"] < 1789)
    broker.control_sandbox("tokens/kill", {"token": dead})

    assert "Example Pension Fund" in follow(*example)
    assert broker.token()["access_token"] != dead
