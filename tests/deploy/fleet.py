"""Replicas on one Postgres and Redis, behind a load balancer that never retries."""

import functools
import itertools
import json
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from api import Api, expect
from stage import Process, Stage, eventually, free_port, run, say

# The first release may make its last writes on a connection of a worker that has stopped.
LOST_AT_STOP = "A Tokio 1.x context was found, but it is being shutdown"


@dataclass(frozen=True)
class Build:
    name: str
    binary: Path

    @functools.cached_property
    def routes(self) -> set[str]:
        return set(json.loads(run(self.binary, "openapi"))["paths"])

    @property
    def knows_vault(self) -> bool:
        return "transit:" in run(self.binary, "serve", "--help")


@dataclass
class Replica:
    build: Build
    admin: Api
    process: Process
    # One caller for each replica, who stops before the replica does, as in a drain.
    caller: threading.Thread = field(init=False)
    drained: threading.Event = field(default_factory=threading.Event)


class Fleet:
    def __init__(self, stage: Stage, tool: Build) -> None:
        self.stage, self.sandbox = stage, stage.sandbox(tool.binary)
        self.settings = {
            "DATABASE_URL": stage.postgres().url(),
            "REDIS_URL": stage.redis(),
            "BROKER_MASTER_KEYS": run(tool.binary, "keygen").strip(),
            "BROKER_ADMIN_KEY": secrets.token_hex(),
            "BROKER_ALLOWED_UPSTREAMS": self.sandbox.url,
            # One refusal is final, so any second wrong password is a pause that was lost.
            "BROKER_REJECTION_PAUSES": "never",
            # On a busy machine, a slow Redis would look like an outage, and cost a mint.
            "BROKER_REDIS_TIMEOUT": "10s",
        }
        self.replicas: list[Replica] = []
        # What callers do all the time. Each returns how many requests it made.
        self.reads: list[Callable[[Api], int]] = []
        self.answered: list[int] = []
        self.failed: list[str] = []

    def __str__(self) -> str:
        return " and ".join(replica.build.name for replica in self.replicas)

    def newest_with(self, route: str) -> Replica | None:
        return next((r for r in reversed(self.replicas) if route in r.build.routes), None)

    def launch(self, build: Build) -> Replica:
        admin = Api(free_port(), self.settings["BROKER_ADMIN_KEY"])
        env = self.settings | {"BROKER_LISTEN": f"127.0.0.1:{admin.port}"}
        process = self.stage.start(f"{build.name}-{admin.port}", [build.binary, "serve"], env)
        return Replica(build, admin, process)

    def add(self, build: Build) -> None:
        replica = self.launch(build)
        replica.process.wait_until("it is ready", lambda: replica.admin.answers("/readyz"))
        replica.caller = threading.Thread(target=self.keep_reading, args=[replica], daemon=True)
        replica.caller.start()
        self.stage.exits.callback(replica.drained.set)
        self.replicas.append(replica)

    def retire_oldest(self) -> None:
        replica = self.replicas.pop(0)
        replica.drained.set()
        replica.caller.join()
        expect(replica.process.stop() == 0, f"the {replica.build.name} build did not stop cleanly")
        errors = [line for line in replica.process.output().splitlines() if '"ERROR"' in line]
        if replica.build.name == "old" and any(LOST_AT_STOP in line for line in errors):
            say("the old build could not make its last writes, a fault of the first release")
            errors = [line for line in errors if LOST_AT_STOP not in line]
        expect(not errors, f"the {replica.build.name} build logged errors: {errors[:3]}")

    def replace_oldest(self, build: Build) -> None:
        """As a rollout does: the new one is ready before the old one goes."""
        self.add(build)
        self.retire_oldest()

    def keep_reading(self, replica: Replica) -> None:
        for turn in itertools.count():
            if replica.drained.wait(0.01):
                return
            try:
                if self.reads:
                    self.answered.append(self.reads[turn % len(self.reads)](replica.admin))
            except Exception as error:  # noqa: BLE001 - whatever it was, the read failed
                self.failed.append(f"the {replica.build.name} build: {error!r}")

    def expect_no_failed_read(self) -> None:
        before = len(self.answered)
        eventually("more is read", lambda: self.failed or len(self.answered) > before + 100)
        expect(not self.failed, f"{len(self.failed)} reads failed, first on {self.failed[:1]}")
