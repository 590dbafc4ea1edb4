"""What only newer builds have, used as docs/upgrading.md says it can be beside older ones."""

from api import expect
from estate import Estate, everything
from fleet import Build, Fleet
from stage import Process, eventually, run, say

FEED = "/admin/audit/feed"
ROTATE_KEY = "/admin/tenants/{tenant}/rotate-key"


class Follower:
    """A SIEM with one cursor, which must wait while no replica has the feed."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.query = fleet, "?limit=200"
        self.seen: list[int] = []

    def catch_up(self) -> None:
        if not (replica := self.fleet.newest_with(FEED)):
            return
        stored = {event["id"] for event in everything(replica.admin, "/admin/audit")}

        def has_all() -> bool:
            page = replica.admin.call("GET", FEED + self.query)
            self.seen += [event["id"] for event in page["items"]]
            self.query = f"?limit=200&cursor={page['next_cursor']}"
            return stored <= set(self.seen)

        eventually("the feed has given every event", has_all)
        expect(self.seen == sorted(set(self.seen)), "the feed repeated or reordered an event")


def rotate_keys(estate: Estate) -> None:
    if not (replica := estate.fleet.newest_with(ROTATE_KEY)):
        return
    say("rotating every data key")
    for tenant in estate.tenants:
        replica.admin.call("POST", ROTATE_KEY.format(tenant=tenant.name))
    estate.check()


def expect_refusal(process: Process) -> None:
    eventually("the old build gives up", lambda: process.child.poll() is not None)
    expect("BROKER_MASTER_KEYS" in process.output(), f"the old build said: {process.output()}")


def visit_vault(estate: Estate, old: Build, new: Build) -> None:
    """Moves the data keys into Vault, which ends the way back, and out again, which restores it."""
    fleet = estate.fleet
    if not new.knows_vault:
        return
    vault = fleet.stage.vault()
    fleet.settings |= {"VAULT_ADDR": vault.url, "VAULT_TOKEN": str(vault.key)}
    local, transit = fleet.settings["BROKER_MASTER_KEYS"], "transit:transit/broker"

    def roll_out(*keys: str) -> None:
        fleet.settings["BROKER_MASTER_KEYS"] = ",".join(keys)
        for _ in range(len(fleet.replicas)):
            fleet.replace_oldest(new)

    say("moving the data keys into Vault")
    roll_out(local, transit)
    roll_out(transit, local)
    run(new.binary, "rewrap", env=fleet.settings)
    estate.check()

    if not old.knows_vault:
        for keys in (local, f"{local},{transit}"):
            fleet.settings["BROKER_MASTER_KEYS"] = keys
            expect_refusal(fleet.launch(old).process)
        say("the old build refuses to start now, as it should")

    say("moving the data keys out of Vault")
    roll_out(local, transit)
    run(new.binary, "rewrap", env=fleet.settings)
    roll_out(local)
