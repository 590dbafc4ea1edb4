"""Two OAuth libraries, unchanged, against `/oauth/token`."""

import json

import pytest
from authlib.integrations.requests_client import OAuth2Session, OAuthError

from system import NODE, run


def authlib(broker, app, method, key):
    session = OAuth2Session(app, key, token_endpoint_auth_method=f"client_secret_{method}")
    try:
        return session.fetch_token(f"{broker.url}/oauth/token", grant_type="client_credentials")
    except OAuthError as refusal:
        return {"error": refusal.error}


def openid_client(broker, app, method, key):
    method = f"ClientSecret{method.title()}"
    return json.loads(run("node", NODE / "client.js", broker.url, app, method, key))


pytestmark = [
    pytest.mark.parametrize("library", [authlib, openid_client]),
    pytest.mark.parametrize("method", ["basic", "post"]),
]


def test_a_library_gets_the_shared_token(broker, library, method):
    token = library(broker, "investors", method, broker.caller_key)

    assert token["access_token"] == broker.token()["access_token"]
    assert token["token_type"].lower() == "bearer"
    assert 1 <= token["expires_in"] <= 1800


def test_a_library_understands_a_refusal(broker, library, method):
    assert library(broker, "investors", method, "a-wrong-key") == {"error": "invalid_client"}
    assert library(broker, "investors", method, broker.admin_key) == {"error": "unauthorized_client"}
