"""Upgrades two replicas one at a time under reads, rolls them back, and upgrades them again.

On the way it rotates every data key, and moves the keys into Vault and out again. It fails on one
failed read, dead token, needless mint or repeated wrong password, and if a record, token, pause or
audit event is lost.
"""

import argparse
import shutil
from pathlib import Path

import builds
from api import expect
from estate import Estate
from features import FEED, ROTATE_KEY, Follower, rotate_keys, visit_vault
from fleet import Build, Fleet
from stage import Stage, perform, say

RELEASED = "aaa417c"


def rehearse(stage: Stage, old: Build, new: Build) -> None:
    fleet = Fleet(stage, new)
    estate, follower = Estate(fleet), Follower(fleet)

    def settle(doing: str) -> None:
        say(f"{doing}: {fleet}")
        estate.grow()
        estate.check()
        follower.catch_up()

    def step(doing: str, build: Build) -> None:
        fleet.replace_oldest(build)
        settle(doing)

    fleet.add(old)
    fleet.add(old)
    settle("starting")
    step("upgrading", new)
    step("upgrading", new)

    rotate_keys(estate)
    visit_vault(estate, old, new)
    step("rolling back", old)
    step("rolling back", old)

    step("upgrading again", new)
    step("upgrading again", new)

    while fleet.replicas:
        fleet.retire_oldest()
    expect(not fleet.failed, f"the last reads failed: {fleet.failed[:1]}")
    lacking = sorted({FEED, ROTATE_KEY} - new.routes) + ([] if new.knows_vault else ["Vault"])
    if lacking:
        say(f"not tried, since the new build lacks them: {', '.join(lacking)}")
    say(
        f"none of {sum(fleet.answered)} reads failed, and nothing is lost of "
        f"{len(estate.tenants)} tenants and {len(estate.events)} audit events"
    )


def program(text: str) -> Path:
    if not (found := shutil.which(Path(text).resolve())):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(found)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/test-upgrade.sh", description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("commit", nargs="?", default=RELEASED, help="the old build (%(default)s)")
    source.add_argument("--old", type=program, metavar="BINARY", help="in place of the commit")
    parser.add_argument("--new", type=program, metavar="BINARY", help="in place of this checkout")
    options = parser.parse_args()

    def script(stage: Stage) -> None:
        old = Build("old", options.old or builds.of_commit(options.commit))
        new = Build("new", options.new or builds.of_checkout())
        rehearse(stage, old, new)

    perform(script)


if __name__ == "__main__":
    main()
