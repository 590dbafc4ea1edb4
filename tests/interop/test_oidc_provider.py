"""oidc-provider as an app's token service, and as the issuer of a caller's JWT."""

import base64
import json

import pytest
from authlib.integrations.requests_client import OAuth2Session, OAuthError

from system import TENANT


def registration(provider, name, secret):
    return {
        "name": name,
        "dialect": "oauth2",
        "token_url": provider.metadata["token_endpoint"],
        "revocation_url": provider.metadata["revocation_endpoint"],
        "scope": "read",
        "credentials": {"app_key": provider.client[0], "app_secret": secret},
    }


def token_by_assertion(broker, jwt):
    return OAuth2Session("investors").fetch_token(
        f"{broker.url}/oauth/token",
        grant_type="client_credentials",
        client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion=jwt,
    )


def test_the_oauth2_dialect_mints_and_revokes(broker, provider):
    broker.admin("POST", f"{TENANT}/apps", registration(provider, "plain", provider.client[1]))
    key = broker.new_caller("plain-reader", "plain")

    token = broker.token("plain", key)
    seen = provider.introspect(token["access_token"])
    assert (seen["active"], seen["client_id"], seen["scope"]) == (True, provider.client[0], "read")
    assert token["scope"] == "read" and token["expires_in"] <= 600

    assert broker.admin("POST", f"{TENANT}/apps/plain/revoke") == {"killed": 1, "pending": 0}
    assert provider.introspect(token["access_token"]) == {"active": False}
    assert provider.introspect(broker.token("plain", key)["access_token"])["active"]


def test_a_posted_secret_mints_and_revokes_and_a_resource_becomes_the_audience(broker, provider):
    name, secret = provider.poster
    body = registration(provider, name, secret) | {"client_auth": "client_secret_post"}
    body["credentials"]["app_key"] = name
    broker.admin("POST", f"{TENANT}/apps", body)
    assert broker.admin("POST", f"{TENANT}/apps/{name}/revoke") == {"killed": 1, "pending": 0}

    broker.admin("PATCH", f"{TENANT}/apps/{name}", {"token_params": {"resource": "urn:an-api"}})
    claims = broker.token(name, broker.new_caller("poster-reader", name))["access_token"].split(".")[1]
    assert json.loads(base64.urlsafe_b64decode(claims + "=="))["aud"] == "urn:an-api"


def test_a_wrong_client_secret_fails_verification(broker, provider):
    body = registration(provider, "wrong", "not-the-secret")
    problem = broker.call(broker.admin_key, "POST", f"{TENANT}/apps", body).json()
    assert (problem["code"], problem["upstream"]["code"]) == ("verification_failed", "invalid_client")


def test_a_jwt_whose_keys_are_found_by_discovery_authenticates_a_caller(broker, workload_jwt):
    shared = broker.token()["access_token"]
    assert broker.token(key=workload_jwt)["access_token"] == shared
    assert token_by_assertion(broker, workload_jwt)["access_token"] == shared


@pytest.mark.usefixtures("workload_jwt")
def test_a_jwt_for_another_audience_is_refused(broker, provider):
    jwt = provider.jwt("urn:another-service")
    assert broker.call(jwt, "GET", "/tokens/investors").status_code == 401
    with pytest.raises(OAuthError, match="invalid_client"):
        token_by_assertion(broker, jwt)
