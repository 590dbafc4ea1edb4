"""A short way to talk to a broker or a sandbox. It needs only the standard library."""

import http.client
import json
import ssl
from dataclasses import dataclass, replace
from typing import Any, Self

# Only a failure waits this long.
DEADLINE = 120

SANDBOX_CREDENTIALS = {
    "app_key": "sandbox-app-key",
    "app_secret": "sandbox-app-secret",
    "username": "svc-sandbox",
    "password": "sandbox-password",
}


class Failure(Exception):
    """Something under test did not hold."""


def expect(holds: object, otherwise: str) -> None:
    """Unlike `assert`, this survives PYTHONOPTIMIZE."""
    if not holds:
        raise Failure(otherwise)


@dataclass(frozen=True)
class Api:
    """A server on loopback, and the key to show it."""

    port: int
    key: str | None = None
    tls: ssl.SSLContext | None = None

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    def with_key(self, key: str) -> Self:
        return replace(self, key=key)

    def send(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        """Returns the status, and the body as JSON or text. Nothing is tried twice."""
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.port, timeout=DEADLINE, context=self.tls)
            if self.tls
            else http.client.HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE)
        )
        headers = {"Content-Type": "application/json"}
        if self.key:
            headers["Authorization"] = f"Bearer {self.key}"
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            answer = connection.getresponse()
            text = answer.read().decode()
        finally:
            connection.close()
        is_json = text and "json" in answer.headers.get_content_type()
        return answer.status, json.loads(text) if is_json else text

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Returns the body of an answer that must be a success."""
        status, answer = self.send(method, path, body)
        expect(200 <= status < 300, f"{method} {self.url}{path} answered {status}: {answer}")
        return answer

    def answers(self, path: str) -> bool:
        try:
            return self.send("GET", path)[0] == 200
        except OSError:
            return False

    def token(self, app: str) -> str:
        return str(self.call("GET", f"/tokens/{app}")["access_token"])


def is_alive(token: str, sandbox: Api) -> bool:
    return bool(sandbox.call("POST", "/sandbox/tokens/inspect", {"token": token})["alive"])


def first_token(admin: Api, sandbox: Api) -> str:
    """Goes from an empty broker to a token, as docs/guides/admin.md does."""
    tenant = "/admin/tenants/acme"
    app = {"token_url": f"{sandbox.url}/v2/oauthtoken", "credentials": SANDBOX_CREDENTIALS}
    admin.call("POST", "/admin/tenants", {"name": "acme"})
    admin.call("POST", f"{tenant}/apps", {"name": "investors", **app})
    admin.call("POST", f"{tenant}/callers", {"name": "billing", "grants": [{"app": "investors"}]})
    key = admin.call("POST", f"{tenant}/callers/billing/keys", {})["key"]
    return admin.with_key(key).token("investors")
