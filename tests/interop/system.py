"""The processes under test, and a short way to talk to the broker."""

import contextlib
import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import requests

ROOT = Path(__file__).parents[2]
SPEC = ROOT / "openapi" / "openapi.json"
NODE = Path(os.environ["INTEROP_NODE"])
TENANT = "/admin/tenants/demo"
# Only a failing test waits this long.
DEADLINE = 120


def eventually(what, find):
    deadline = time.monotonic() + DEADLINE
    while not (found := find()):
        assert time.monotonic() < deadline, f"waited in vain until {what}"
        time.sleep(0.1)
    return found


def run(*command, timeout=DEADLINE, **options):
    """Runs a program that must succeed, and returns its output."""
    done = subprocess.run(
        command, check=False, capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextlib.contextmanager
def server(*command, ready):
    """Runs a server, and yields its output once that matches `ready`."""
    with tempfile.NamedTemporaryFile() as log:
        # With no other variables, the developer's own BROKER_ settings cannot reach it.
        environment = {"PATH": os.environ["PATH"]}
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

        def output_when_ready():
            output = Path(log.name).read_text()
            assert process.poll() is None, output
            return re.search(ready, output) and output

        try:
            yield eventually(f"{command[0]} is ready", output_when_ready)
        finally:
            process.terminate()
            try:
                process.wait(DEADLINE)
            finally:
                process.kill()


@dataclass
class Broker:
    url: str
    sandbox: str
    admin_key: str
    caller_key: str

    def call(self, key, method, path, body=None):
        headers = {"Authorization": f"Bearer {key}"}
        return requests.request(method, self.url + path, json=body, headers=headers, timeout=DEADLINE)

    def admin(self, method, path, body=None):
        answer = self.call(self.admin_key, method, path, body)
        assert answer.ok, answer.text
        return answer.json()

    def token(self, app="investors", key=None):
        answer = self.call(key or self.caller_key, "GET", f"/tokens/{app}")
        assert answer.ok, answer.text
        return answer.json()

    def new_caller(self, name, app):
        """Returns its key."""
        self.admin("POST", f"{TENANT}/callers", {"name": name, "grants": [{"app": app}]})
        return self.admin("POST", f"{TENANT}/callers/{name}/keys", {})["key"]

    def control_sandbox(self, path, body):
        answer = requests.post(f"{self.sandbox}/sandbox/{path}", json=body, timeout=DEADLINE)
        assert answer.ok, answer.text
        return answer


@contextlib.contextmanager
def dev(*flags, port=0):
    """`sei-token-broker dev`, whose only upstream is its sandbox unless `flags` add one."""
    with tempfile.TemporaryDirectory() as folder:
        # Under root, Postgres runs as another user, who must be able to pass through.
        os.chmod(folder, 0o711)
        command = [os.environ["INTEROP_BINARY"], "dev", f"--data-dir={folder}/data", *flags]
        command += [f"--listen=127.0.0.1:{port}", "--sandbox-listen=127.0.0.1:0"]
        with server(*command, ready="Ctrl-C") as welcome:
            patterns = [
                r"Swagger UI +(http://[^/]+)",
                r"Sandbox +(http://[^/\s]+)",
                r"Admin key +(\S+)",
                r"Caller key +(\S+)",
            ]
            yield Broker(*(re.search(pattern, welcome)[1] for pattern in patterns))
