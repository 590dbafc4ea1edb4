"""Keys and JWTs of every algorithm, as another JOSE library writes them."""

import time

import pytest
from joserfc import jwk, jwt

from system import TENANT

KINDS = {
    "RS256": ("RSA", 2048),
    "RS384": ("RSA", 3072),
    "RS512": ("RSA", 4096),
    **{f"PS{size}": ("RSA", 2048) for size in [256, 384, 512]},
    "ES256": ("EC", "P-256"),
    "ES384": ("EC", "P-384"),
    "EdDSA": ("OKP", "Ed25519"),
    "Ed25519": ("OKP", "Ed25519"),
}


@pytest.mark.filterwarnings("ignore:EdDSA is deprecated")
@pytest.mark.parametrize("algorithm", KINDS)
def test_a_key_that_registers_verifies(broker, algorithm):
    name = f"jose-{algorithm}".lower()
    key = jwk.generate_key(*KINDS[algorithm], {"alg": algorithm}, auto_kid=True)
    keys = jwk.KeySet([key]).as_dict(private=False)
    issuer = {"name": name, "issuer": name, "audience": "broker", "jwks": keys}
    broker.admin("POST", "/admin/issuers", issuer)
    caller = {"grants": [{"app": "investors"}], "identities": [{"issuer": name, "subject": "s"}]}
    broker.admin("POST", f"{TENANT}/callers", {"name": name, **caller})

    claims = {"iss": name, "aud": "broker", "sub": "s", "exp": int(time.time()) + 600}
    signed = jwt.encode({"alg": algorithm, "kid": key.kid}, claims, key, algorithms=[algorithm])

    assert broker.token(key=signed)["access_token"] == broker.token()["access_token"]
