"""One broker and one OAuth server for the whole run. Start it with scripts/test-interop.sh."""

import json
import re
from dataclasses import dataclass

import pytest
import requests
from authlib.integrations.requests_client import OAuth2Session

from system import DEADLINE, NODE, TENANT, dev, server

AUDIENCE = "urn:sei-token-broker"


@dataclass
class Provider:
    metadata: dict
    # Both halves change when they are form-encoded, as RFC 6749 wants them to be.
    client = ("the broker:1", "s3cr+t %41&=/:")
    poster = ("poster", "s3cr+t %41&=/:")
    workload = ("workload", "workload-secret")

    def jwt(self, audience=AUDIENCE):
        session = OAuth2Session(*self.workload)
        return session.fetch_token(self.metadata["token_endpoint"], resource=audience)["access_token"]

    def introspect(self, token):
        endpoint = self.metadata["introspection_endpoint"]
        return requests.post(endpoint, {"token": token}, auth=self.workload, timeout=DEADLINE).json()


@pytest.fixture(scope="session")
def provider():
    clients = [
        {"client_id": name, "client_secret": secret}
        for name, secret in (Provider.client, Provider.workload)
    ]
    name, secret = Provider.poster
    clients.append(
        {"client_id": name, "client_secret": secret, "token_endpoint_auth_method": "client_secret_post"}
    )
    announcement = r"issuer (\S+)\n"
    with server("node", NODE / "provider.js", json.dumps(clients), ready=announcement) as output:
        issuer = re.search(announcement, output)[1]
        discovery = requests.get(f"{issuer}/.well-known/openid-configuration", timeout=DEADLINE)
        yield Provider(discovery.json())


@pytest.fixture(scope="session")
def broker(provider):
    with dev(f"--allowed-upstreams={provider.metadata['issuer']}") as broker:
        yield broker


@pytest.fixture(scope="session")
def workload_jwt(broker, provider):
    """The JWT of a caller that has no key. The broker is told nothing but the issuer's URL."""
    issuer = {"name": "provider", "issuer": provider.metadata["issuer"], "audience": AUDIENCE}
    broker.admin("POST", "/admin/issuers", issuer)
    caller = {
        "name": "workload",
        "grants": [{"app": "investors"}],
        "identities": [{"issuer": "provider", "subject": "workload"}],
    }
    broker.admin("POST", f"{TENANT}/callers", caller)
    return provider.jwt()
