"""The JDK's HttpClient, which offers `Upgrade: h2c` with every request over plain HTTP."""

import base64
from pathlib import Path

from system import Broker, run

PROGRAM = Path(__file__).parent / "java" / "Calls.java"


def post_a_thousand(url: str, authorization: str) -> str:
    form = "grant_type=client_credentials"
    return run("java", PROGRAM, url, authorization, form, "1000").strip()


def test_no_token_request_is_lost(broker: Broker) -> None:
    login = base64.b64encode(f"investors:{broker.caller_key}".encode()).decode()

    assert post_a_thousand(f"{broker.url}/oauth/token", f"Basic {login}") == "{200=1000}"


def test_no_proxied_call_is_lost(broker: Broker) -> None:
    url = f"{broker.url}/proxy/investors/v1/upload"

    assert post_a_thousand(url, f"Bearer {broker.caller_key}") == "{200=1000}"
