"""The real program, started from the environment, files, user and arguments that Helm renders."""

import base64
import http.client
import json
import os
import re
import secrets
import shutil
import socket
import ssl
import subprocess
import time
from pathlib import Path

import pytest

from api import Failure, first_token, is_alive
from chart import Pod, Release
from stage import ROOT, eventually, free_port, run, staged

SERVICE = "broker-sei-token-broker.sei.svc"
TLS = {"tls": {"enabled": True, "secretName": "broker-tls"}}


class Cluster:
    """New stores, and the Secrets that docs/kubernetes.md has its reader make."""

    def __init__(self, stage):
        self.stage, self.postgres = stage, stage.postgres()
        # To where the pod's user can reach it.
        self.binary = Path(shutil.copy(os.environ["BROKER_BINARY"], stage.folder))
        self.sandbox = stage.sandbox(self.binary)
        self.secret = {
            "database-url": self.postgres.url(),
            "redis-url": stage.redis(),
            "master-keys": run(self.binary, "keygen"),
            "admin-key": secrets.token_hex(),
        }
        self.secrets = {"sei-token-broker": self.secret, "broker-tls": self.certificate()}

    def certificate(self):
        key = self.stage.folder / "key.pem"
        options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-days", "365"]
        options += ["-subj", "/CN=broker", "-addext", f"subjectAltName=DNS:{SERVICE}"]
        certificate = run("openssl", "req", *options)
        return {"tls.crt": certificate, "ca.crt": certificate, "tls.key": key.read_text()}

    def release(self, values):
        listen = {"address": "127.0.0.1", "port": free_port()}
        settings = {"BROKER_ALLOWED_UPSTREAMS": [self.sandbox.url], **values.get("settings", {})}
        return Release(values | {"listen": listen, "settings": settings})

    def pod(self, template):
        return Pod(template, self.secrets, self.binary, self.stage)

    def admin(self, release, pod):
        """Reaches the pod as the Service would."""
        [port] = release.one("Service")["spec"]["ports"]
        return pod.api(port["targetPort"], port["appProtocol"]).with_key(self.secret["admin-key"])

    def serves_a_token(self, release, pod):
        return is_alive(first_token(self.admin(release, pod), self.sandbox), self.sandbox)


@pytest.fixture
def cluster():
    with staged() as stage:
        yield Cluster(stage)


@pytest.mark.parametrize("values", [{}, TLS], ids=["http", "https"])
def test_a_replica_passes_its_probes_serves_a_token_and_stops_cleanly(cluster, values):
    release = cluster.release(values)
    pod = cluster.pod(release.replica)
    process = pod.start()
    assert pod.probe("livenessProbe")
    assert pod.probe("readinessProbe")
    assert cluster.serves_a_token(release, pod)
    pod.run("healthcheck")
    pod.run("rewrap")
    assert process.stop() == 0


def test_without_postgres_a_replica_is_unready_and_is_not_restarted(cluster):
    cluster.postgres.sql("CREATE DATABASE broker")
    cluster.secret["database-url"] = cluster.postgres.url("broker")
    pod = cluster.pod(cluster.release({"settings": {"BROKER_MAX_STALE": "1s"}}).replica)
    pod.start()
    cluster.postgres.sql("DROP DATABASE broker WITH (FORCE)")
    eventually("the readiness probe fails", lambda: not pod.probe("readinessProbe"))
    assert pod.probe("livenessProbe")


def test_the_migration_lets_a_role_with_only_rights_on_rows_serve(cluster):
    postgres = cluster.postgres
    postgres.sql(f"CREATE ROLE broker LOGIN PASSWORD '{postgres.password}'")
    postgres.sql("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    cluster.secret["database-url"] = postgres.url(role="broker")
    cluster.secret["owner-database-url"] = postgres.url()
    release = cluster.release({"migration": {"enabled": True}})
    pod = cluster.pod(release.replica)
    with pytest.raises(Failure, match="is pending"):
        pod.start()

    # The grants come before the first install, when there is no table yet.
    [grants] = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/kubernetes.md").read_text(), re.DOTALL)
    postgres.sql(grants)
    cluster.pod(release.migration).run()
    pod.start()
    assert cluster.serves_a_token(release, pod)


def test_the_service_monitor_scrapes_over_checked_tls_with_its_key(cluster):
    release = cluster.release(TLS | {"serviceMonitor": {"enabled": True}})
    pod = cluster.pod(release.replica)
    pod.start()
    admin = cluster.admin(release, pod)
    admin.call("POST", "/admin/operators", {"name": "prometheus", "role": "viewer"})
    cluster.secret["viewer-key"] = admin.call("POST", "/admin/operators/prometheus/keys", {})["key"]

    def read(reference):
        return cluster.secrets[reference["name"]][reference["key"]]

    [endpoint] = release.one("ServiceMonitor")["spec"]["endpoints"]
    [port] = release.one("Service")["spec"]["ports"]
    assert (endpoint["port"], endpoint["scheme"]) == (port["name"], "https")
    tls = endpoint["tlsConfig"]
    scrape = http.client.HTTPConnection("127.0.0.1", admin.port)
    scrape.sock = ssl.create_default_context(cadata=read(tls["ca"]["secret"])).wrap_socket(
        socket.create_connection(("127.0.0.1", admin.port)), server_hostname=tls["serverName"]
    )
    key = read(endpoint["authorization"]["credentials"])
    scrape.request("GET", endpoint["path"], headers={"Authorization": f"Bearer {key}"})
    assert b"sei_broker_build_info" in scrape.getresponse().read()


def test_a_renewed_certificate_is_served_with_no_restart(cluster):
    release = cluster.release(TLS)
    pod = cluster.pod(release.replica)
    pod.start()
    renewed = cluster.secrets["broker-tls"] = cluster.certificate()
    pod.project()
    address = ("127.0.0.1", cluster.admin(release, pod).port)
    eventually("it is served", lambda: ssl.get_server_certificate(address) == renewed["tls.crt"])


def service_account_token(key, audience):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    claims = {
        "sub": "system:serviceaccount:sei:broker",
        "aud": audience,
        "nbf": int(time.time()),
        "exp": int(time.time()) + 3600,
    }
    signed = b".".join(encode(json.dumps(part).encode()) for part in ({"alg": "RS256"}, claims))
    signature = subprocess.check_output(["openssl", "dgst", "-sha256", "-sign", key], input=signed)
    return (signed + b"." + encode(signature)).decode()


@pytest.mark.parametrize(
    "login",
    [{"token": {"key": "vault-token"}}, {"role": "broker", "authPath": "jwt", "audience": "vault"}],
    ids=["token", "service account"],
)
def test_a_replica_serves_with_its_master_key_in_vault(cluster, login):
    vault, key = cluster.stage.vault(), cluster.stage.folder / "key.pem"
    policy = 'path "transit/+/broker" { capabilities = ["update"] }'
    vault.call("PUT", "/v1/sys/policies/acl/broker", {"policy": policy})
    # The Kubernetes method would ask an API server. This one takes the same token and request.
    vault.call("POST", "/v1/sys/auth/jwt", {"type": "jwt"})
    public_key = run("openssl", "pkey", "-in", key, "-pubout")
    vault.call("POST", "/v1/auth/jwt/config", {"jwt_validation_pubkeys": [public_key]})
    role = {"role_type": "jwt", "user_claim": "sub", "bound_audiences": ["vault"]}
    vault.call("POST", "/v1/auth/jwt/role/broker", role | {"token_policies": ["broker"]})
    cluster.secrets["vault"] = service_account_token(key, "vault")
    cluster.secret["vault-token"] = vault.key
    del cluster.secret["master-keys"]

    values = {"address": vault.url, "masterKeys": ["transit:transit/broker"], **login}
    release = cluster.release({"vault": values})
    pod = cluster.pod(release.replica)
    pod.start()
    assert cluster.serves_a_token(release, pod)
