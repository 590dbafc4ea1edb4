"""Builds the image, runs it as its own user beside Postgres and Redis, and gets a token.

Where buildah cannot make containers, set STORAGE_DRIVER=vfs and BUILDAH_ISOLATION=chroot.
"""

import argparse
import json
import os
import secrets
import shutil
import subprocess
from typing import Any

from api import Api, expect, first_token, is_alive
from stage import ROOT, Process, Stage, free_port, perform, run, say

CONFINED = ["--network=host", "--cap-drop=ALL"]


class Docker:
    build = ("docker", "build")

    def __init__(self, image: str, _: Stage) -> None:
        self.image = image
        self.config: Any = json.loads(run("docker", "image", "inspect", image))[0]["Config"]

    def command(self, arguments: list[str], options: list[str]) -> list[str]:
        options = [*CONFINED, "--rm", "--read-only", f"--entrypoint={arguments[0]}", *options]
        return ["docker", "run", *options, self.image, *arguments[1:]]


class Buildah:
    # The default format has no place for a health check.
    build = ("buildah", "build", "--format=docker")

    def __init__(self, image: str, stage: Stage) -> None:
        self.container = run("buildah", "from", "--pull-never", image).strip()
        stage.exits.callback(run, "buildah", "rm", self.container)
        self.config: Any = json.loads(run("buildah", "inspect", self.container))["Docker"]["config"]

    def command(self, arguments: list[str], options: list[str]) -> list[str]:
        return ["buildah", "run", *CONFINED, *options, self.container, "--", *arguments]


def mounted(settings: dict[str, str], stage: Stage) -> list[str]:
    """The options that give secret settings as files, since anyone can read a command line."""
    private = stage.folder / "private"
    private.mkdir(0o700)
    folder = private / "secrets"
    folder.mkdir()
    folder.chmod(0o755)
    for name, value in settings.items():
        (folder / name).write_text(value)
        (folder / name).chmod(0o444)
    variables = [f"--env={name}_FILE=/run/broker/{name}" for name in settings]
    return [f"--volume={folder}:/run/broker:ro,z", *variables]


def check(engine: Docker | Buildah, stage: Stage) -> None:
    def output(*arguments: str) -> str:
        return run(*engine.command(list(arguments), [])).strip()

    def start(name: str, arguments: list[str], options: list[str]) -> Process:
        return stage.start(name, engine.command(arguments, options), dict(os.environ))

    def is_healthy(options: list[str]) -> bool:
        command = engine.command(engine.config["Healthcheck"]["Test"][1:], options)
        return subprocess.run(command, check=False, capture_output=True).returncode == 0

    program = engine.config["Entrypoint"]
    user = output("sh", "-c", "echo $(id -u):$(id -g)")
    expect(user == "10001:10001", f"the image runs as {user}")
    say(f"{output(*program, '--version')} runs as {user}")

    sandbox, admin = Api(free_port()), Api(free_port(), secrets.token_hex())
    simulator = start("sandbox", [*program, "sandbox", f"--listen=127.0.0.1:{sandbox.port}"], [])
    simulator.wait_until("the sandbox is ready", lambda: sandbox.answers("/sandbox/healthz"))
    settings = {
        "DATABASE_URL": stage.postgres().url(),
        "REDIS_URL": stage.redis(),
        "BROKER_MASTER_KEYS": output(*program, "keygen"),
        "BROKER_ADMIN_KEY": str(admin.key),
    }
    options = mounted(settings, stage)
    options.append(f"--env=BROKER_LISTEN=127.0.0.1:{admin.port}")
    options.append(f"--env=BROKER_ALLOWED_UPSTREAMS={sandbox.url}")

    expect(not is_healthy(options), "the health check passed with no broker")
    broker = start("broker", [*program, *engine.config["Cmd"]], options)
    broker.wait_until("the broker is ready", lambda: admin.answers("/readyz"))
    expect(is_healthy(options), "the health check failed")
    say("the image's health check failed before the start, and passes now")

    expect(is_alive(first_token(admin, sandbox), sandbox), "the token is dead")
    expect(admin.call("GET", "/admin/status")["status"] == "ok", "the status is not ok")
    for page in ("/docs/", "/docs/swagger-ui-bundle.js", "/status/"):
        admin.call("GET", page)
    say("the image works: it gave a live token, and both pages")


def main() -> None:
    engines: dict[str, type[Docker | Buildah]] = {"docker": Docker, "buildah": Buildah}
    parser = argparse.ArgumentParser(prog="scripts/test-image.sh", description=__doc__)
    parser.add_argument("--engine", choices=engines, help="buildah if it is installed, else docker")
    parser.add_argument("--tag", default="sei-token-broker:test", help="the image's name")
    parser.add_argument("--no-build", action="store_true", help="test the image of that name")
    parser.add_argument("--build-arg", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    name = options.engine or ("buildah" if shutil.which("buildah") else "docker")
    if not shutil.which(name):
        parser.error(f"{name} is not installed")
    engine = engines[name]

    def script(stage: Stage) -> None:
        if not options.no_build:
            arguments = [f"--build-arg={argument}" for argument in options.build_arg]
            subprocess.run([*engine.build, f"--tag={options.tag}", *arguments, ROOT], check=True)
        check(engine(options.tag, stage), stage)

    perform(script)


if __name__ == "__main__":
    main()
