"""Servers on loopback, in a folder of their own. They all end when the stage does."""

import contextlib
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from api import DEADLINE, Api, Failure, expect

ROOT = Path(__file__).resolve().parents[2]
IS_ROOT = os.geteuid() == 0

Command = Sequence[str | Path]


def say(text: str) -> None:
    print(f"==> {text}", file=sys.stderr, flush=True)


def run(*command: str | Path, **options: Any) -> str:
    """Runs a program that must succeed, and returns its output."""
    done = subprocess.run(command, check=False, capture_output=True, text=True, **options)
    expect(done.returncode == 0, f"{command[0]} failed: {done.stdout}{done.stderr}")
    return str(done.stdout)


def eventually(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + DEADLINE
    while not holds():
        expect(time.monotonic() < deadline, f"waited in vain until {what}")
        time.sleep(0.1)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def postgres_program(name: str) -> Path:
    """Looks where scripts/install.sh does."""
    brews = ["opt/homebrew", "usr/local", "home/linuxbrew/.linuxbrew"]
    patterns = ["usr/lib/postgresql/*/bin", *(f"{brew}/opt/postgresql@*/bin" for brew in brews)]
    found = [path for pattern in patterns for path in Path("/").glob(f"{pattern}/initdb")]
    return Path(shutil.which("initdb") or max(found)).resolve().with_name(name)


@dataclass
class Process:
    child: subprocess.Popen[bytes]
    log: Path
    stop_signal: signal.Signals

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_until(self, what: str, holds: Callable[[], object]) -> None:
        def running_and_holds() -> object:
            expect(self.child.poll() is None, f"{self.log.stem} ended:\n{self.output()}")
            return holds()

        eventually(what, running_and_holds)

    def stop(self) -> int:
        """Returns the exit status."""
        self.child.send_signal(self.stop_signal)
        try:
            return self.child.wait(DEADLINE)
        finally:
            self.child.kill()


@dataclass
class Postgres:
    port: int
    password: str

    def url(self, database: str = "postgres", role: str = "postgres") -> str:
        return f"postgres://{role}:{self.password}@127.0.0.1:{self.port}/{database}"

    def sql(self, script: str, database: str = "postgres", role: str = "postgres") -> str:
        psql = postgres_program("psql")
        return run(psql, "-XqAtv", "ON_ERROR_STOP=1", self.url(database, role), input=script)


@dataclass
class Stage:
    folder: Path
    exits: contextlib.ExitStack

    def start(
        self,
        name: str,
        command: Command,
        env: dict[str, str] | None = None,
        stop_signal: signal.Signals = signal.SIGTERM,
        **options: Any,
    ) -> Process:
        # With no other variables, the developer's own settings cannot reach it.
        env = {"PATH": os.environ["PATH"], **(env or {})}
        log = self.folder / f"{name}.log"
        with log.open("wb") as file:
            options |= {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            child = subprocess.Popen(command, env=env, cwd=self.folder, **options)
        process = Process(child, log, stop_signal)
        self.exits.callback(process.stop)
        return process

    def postgres(self) -> Postgres:
        server, home = Postgres(free_port(), secrets.token_hex()), self.folder / "postgres"
        home.mkdir(0o700)
        (home / "password").write_text(server.password)
        user: dict[str, Any] = {}
        if IS_ROOT:
            nobody = pwd.getpwnam("nobody")
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (home, home / "password"):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        # Not SCRAM, which is slow in a debug build, and a new replica logs in many times at once.
        options = ["--username=postgres", "--pwfile=password", "--auth=password"]
        options += ["--encoding=UTF8", "--locale=C", "--no-sync"]
        run(postgres_program("initdb"), "data", *options, cwd=home, **user)
        options = ["-D", f"{home}/data", "-F", "-k", "", "-h", "127.0.0.1", "-p", str(server.port)]
        command: Command = [postgres_program("postgres"), *options]
        # SIGTERM would wait for clients to leave.
        process = self.start("postgres", command, {"LC_ALL": "C"}, signal.SIGINT, **user)
        process.wait_until("Postgres is ready", lambda: "ready to accept" in process.output())
        return server

    def redis(self) -> str:
        """Returns its URL."""
        port, password = free_port(), secrets.token_hex()
        program = shutil.which("redis-server") or "valkey-server"
        options = ["--bind", "127.0.0.1", "--port", str(port), "--requirepass", password]
        process = self.start("redis", [program, *options, "--save", ""])
        process.wait_until("Redis is ready", lambda: "Ready to accept" in process.output())
        return f"redis://:{password}@127.0.0.1:{port}"

    def sandbox(self, binary: Path) -> Api:
        sandbox = Api(free_port())
        process = self.start("sandbox", [binary, "sandbox", f"--listen=127.0.0.1:{sandbox.port}"])
        process.wait_until("the sandbox is ready", lambda: sandbox.answers("/sandbox/healthz"))
        return sandbox

    def vault(self) -> Api:
        """One that has the key `transit/broker`. The answer holds its root token."""
        vault = Api(free_port(), secrets.token_hex())
        command = [shutil.which("bao") or "vault", "server", "-dev", "-dev-no-store-token"]
        command += [
            f"-dev-listen-address=127.0.0.1:{vault.port}",
            f"-dev-root-token-id={vault.key}",
        ]
        process = self.start("vault", command, {"HOME": str(self.folder)})
        process.wait_until("Vault is ready", lambda: "Root Token" in process.output())
        vault.call("POST", "/v1/sys/mounts/transit", {"type": "transit"})
        vault.call("POST", "/v1/transit/keys/broker", {})
        return vault


@contextlib.contextmanager
def staged() -> Iterator[Stage]:
    # Under root, servers run as other users, who must be able to pass through.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, contextlib.ExitStack() as exits:
        os.chmod(folder, 0o711)
        yield Stage(Path(folder), exits)


def perform(script: Callable[[Stage], None]) -> None:
    """Runs a script to its verdict. After a failure, the servers' logs are kept."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("error: stopped"))
    with staged() as stage:
        try:
            script(stage)
        except (Failure, OSError, subprocess.CalledProcessError) as failure:
            if logs := list(stage.folder.glob("*.log")):
                kept = tempfile.mkdtemp(prefix="sei-token-broker-logs.")
                for log in logs:
                    shutil.copy(log, kept)
                say(f"the logs are in {kept}")
            sys.exit(f"error: {failure}")
