"""Token services on OpenSSL, set up in the two ways that the broker's TLS cannot follow."""

import re

from system import NODE, ROOT, TENANT, dev, server

CERTIFICATES = ROOT / "tests" / "fixtures" / "certificates"


def test_the_hint_names_what_the_server_does():
    command = ("node", NODE / "old-tls.js", CERTIFICATES / "server.pem")
    with server(*command, ready=r"renegotiating \S+\n") as output:
        urls = dict(re.findall(r"(\w+) (https://\S+)", output))
        allowed = f"--allowed-upstreams={','.join(urls.values())}"
        with dev(allowed, f"--upstream-ca-file={CERTIFICATES / 'ca.pem'}") as broker:
            certificate = {"pem": (CERTIFICATES / "client.pem").read_text()}
            credentials = {"app_key": "a-key", "app_secret": "a-secret", "certificate": certificate}
            for habit in ("CBC", "renegotiating"):
                app = {"name": "old", "token_url": urls[habit], "credentials": credentials}
                problem = broker.call(broker.admin_key, "POST", f"{TENANT}/apps", app).json()
                assert habit in problem["hint"], problem
