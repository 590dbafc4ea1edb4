"""What the replicas have been given, and the checks that none of it is lost."""

from dataclasses import dataclass, field
from typing import Any

from api import Api, expect, is_alive
from fleet import Build, Fleet, Replica
from stage import eventually

# Each app has an account of its own, since only the newer builds let one's pause hold up another.
APPS: dict[str, dict[str, Any]] = {
    # Minted once, for the whole run.
    "steady": {},
    # Renewed every few seconds, by whichever replica is first.
    "brief": {"max_ttl": 10},
    "refreshed": {"max_ttl": 10, "grant_type": "password"},
    "revoked": {},
    # The broker is given a wrong password for it.
    "paused": {},
}
# The fields of a record that use and revocation change.
CHANGING = {"status", "callers", "recent_mints"}


def everything(admin: Api, path: str) -> list[Any]:
    page = admin.call("GET", f"{path}?limit=1000")
    items = list(page["items"])
    while page["next_cursor"]:
        page = admin.call("GET", f"{path}?limit=1000&cursor={page['next_cursor']}")
        items += page["items"]
    return items


@dataclass
class Tenant:
    """One that a certain replica created, with an app of each kind, a caller and an operator."""

    name: str
    sandbox: Api
    key: str = field(init=False)
    deleted_key: str = field(init=False)
    viewer_key: str = field(init=False)
    steady_token: str = field(init=False)
    revocable_token: str = field(init=False)
    records: dict[tuple[Build, str], Any] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return f"/admin/tenants/{self.name}"

    def create(self, admin: Api) -> None:
        admin.call("POST", "/admin/tenants", {"name": self.name})
        for app, settings in APPS.items():
            self.register(admin, app, settings)
        grants = [{"app": app, "actions": ["token", "proxy"]} for app in APPS]
        admin.call("POST", f"{self.path}/callers", {"name": "caller", "grants": grants})
        keys = f"{self.path}/callers/caller/keys"
        self.key = admin.call("POST", keys, {})["key"]
        deleted = admin.call("POST", keys, {})
        admin.call("DELETE", f"{keys}/{deleted['id']}")
        self.deleted_key = deleted["key"]
        viewer = {"name": self.name, "role": "viewer", "tenant": self.name}
        admin.call("POST", "/admin/operators", viewer)
        self.viewer_key = admin.call("POST", f"/admin/operators/{self.name}/keys", {})["key"]

        caller = admin.with_key(self.key)
        self.steady_token, self.revocable_token = caller.token("steady"), caller.token("revoked")
        caller.send("GET", "/tokens/paused")
        eventually("the pause is stored", lambda: self.state(admin, "paused") == "paused")

    def register(self, admin: Api, app: str, settings: dict[str, Any]) -> None:
        client = {"app_key": f"{self.name}-{app}", "app_secret": "app-secret"}
        account = {"username": f"svc-{self.name}-{app}", "password": "right-password"}
        self.sandbox.call("PUT", "/sandbox/apps", client)
        self.sandbox.call("PUT", "/sandbox/accounts", account)
        credentials: dict[str, Any] = client | account
        if app == "paused":
            credentials["password"] = "wrong-password"
        body = {"name": app, "token_url": f"{self.sandbox.url}/v2/oauthtoken", **settings}
        verify = "false" if app == "paused" else "true"
        admin.call("POST", f"{self.path}/apps?verify={verify}", body | {"credentials": credentials})

    def state(self, admin: Api, app: str) -> str:
        return str(admin.call("GET", f"{self.path}/apps/{app}")["status"]["state"])

    def count(self, app: str, counter: str) -> int:
        return int(
            self.sandbox.call("GET", f"/sandbox/counters?app_key={self.name}-{app}")[counter]
        )

    def read(self, replica: Api) -> int:
        """What its service does all the time, and how many requests that is."""
        caller = replica.with_key(self.key)
        expect(caller.token("steady") == self.steady_token, f"{self.name} got another token")
        for app in ("brief", "refreshed"):
            answer = caller.call("GET", f"/tokens/{app}?min_ttl=2")
            expect(is_alive(answer["access_token"], self.sandbox), f"{self.name} got a dead token")
        caller.call("GET", "/proxy/steady/ping")
        return 4

    def check(self, replica: Replica) -> None:
        admin = replica.admin
        self.read(admin)
        for part in ("", "/callers/caller", *(f"/apps/{app}" for app in APPS)):
            answer = admin.with_key(self.viewer_key).call("GET", self.path + part)
            record = {name: answer[name] for name in answer.keys() - CHANGING}
            # By build, since a newer one shows more fields.
            first = self.records.setdefault((replica.build, part), record)
            expect(record == first, f"{self.path}{part} was {first}, and is {record}")
        refused = admin.with_key(self.deleted_key).send("GET", "/tokens/steady")[0]
        expect(refused == 401, f"a deleted key of {self.name} got {refused}")
        paused = admin.with_key(self.key).send("GET", "/tokens/paused")[0]
        expect(paused >= 500 and self.state(admin, "paused") == "paused", "a pause was lost")
        expect(self.count("paused", "wrong_passwords") == 1, "a wrong password was sent again")
        mints = self.count("steady", "mints")
        expect(mints == 1, f"a token was minted {mints} times")
        expect(self.count("refreshed", "reused_refresh_tokens") == 0, "a refresh token was reused")

    def revoke(self, admin: Api, minter: Api) -> None:
        """Kills a token from before the last step, and leaves one for the next."""
        token = self.revocable_token
        expect(is_alive(token, self.sandbox), "a token died unrevoked")
        admin.call("POST", f"{self.path}/apps/revoked/revoke")
        eventually("a revoked token is dead", lambda: not is_alive(token, self.sandbox))
        caller = minter.with_key(self.key)
        eventually("it is no longer served", lambda: caller.token("revoked") != token)
        self.revocable_token = caller.token("revoked")


class Estate:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.tenants: list[Tenant] = []
        self.events: set[int] = set()

    def grow(self) -> None:
        """Has each build that is running create a tenant."""
        for admin in {replica.build: replica.admin for replica in self.fleet.replicas}.values():
            tenant = Tenant(f"tenant-{len(self.tenants)}", self.fleet.sandbox)
            tenant.create(admin)
            self.tenants.append(tenant)
            self.fleet.reads.append(tenant.read)

    def check(self) -> None:
        """Asks every replica for everything, and waits for renewals under this mix of builds."""
        admins = [replica.admin for replica in self.fleet.replicas]
        first = self.tenants[0]
        mints = {app: first.count(app, "mints") for app in ("brief", "refreshed")}
        for turn, tenant in enumerate(self.tenants):
            for replica in self.fleet.replicas:
                tenant.check(replica)
            tenant.revoke(admins[turn % 2], minter=admins[1 - turn % 2])
        for admin in admins:
            events = {event["id"] for event in everything(admin, "/admin/audit")}
            expect(self.events <= events, f"audit events were lost: {self.events - events}")
            self.events = events
        eventually(
            "tokens renew", lambda: all(first.count(a, "mints") > n for a, n in mints.items())
        )
        self.fleet.expect_no_failed_read()
