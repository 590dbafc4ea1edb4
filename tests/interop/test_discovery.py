"""Libraries that begin with RFC 8414 metadata, or that are strict about scopes."""

import json
import socket

import pytest
import requests
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata, get_well_known_url
from oauthlib.oauth2 import BackendApplicationClient
from requests_oauthlib import OAuth2Session

from system import DEADLINE, NODE, dev, run


@pytest.fixture(scope="module")
def public():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with dev(f"--public-url=http://127.0.0.1:{port}", port=port) as broker:
        yield broker


def test_openid_client_finds_the_token_endpoint(public):
    arguments = [public.url, "investors", "ClientSecretBasic", public.caller_key, "discover"]

    token = json.loads(run("node", NODE / "client.js", *arguments))

    assert token["access_token"] == public.token()["access_token"]


def test_authlib_takes_the_metadata_for_valid(public, monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    answer = requests.get(get_well_known_url(public.url, external=True), timeout=DEADLINE)

    metadata = AuthorizationServerMetadata(answer.json())

    metadata.validate()
    assert metadata["issuer"] == public.url


def test_requests_oauthlib_may_ask_for_a_scope(broker, monkeypatch):
    monkeypatch.setenv("OAUTHLIB_INSECURE_TRANSPORT", "1")
    session = OAuth2Session(client=BackendApplicationClient("investors", scope=["read"]))

    token = session.fetch_token(f"{broker.url}/oauth/token", client_secret=broker.caller_key)

    assert token["access_token"] == broker.token()["access_token"]
