"""The chart as real Helm renders it, and as much of a kubelet as it takes to run its pods."""

import json
import os
import ssl
import tempfile
from pathlib import Path
from typing import Any

import yaml

from api import Api
from stage import IS_ROOT, ROOT, Process, Stage, run

CHART = ROOT / "deploy/helm/sei-token-broker"
EVERYTHING = yaml.safe_load(Path(__file__).with_name("everything.yaml").read_text())

Resource = dict[str, Any]


def helm(*arguments: str | Path, values: Resource | None = None) -> str:
    # A developer's own cluster and plugins stay out of it.
    env = {"PATH": os.environ["PATH"], "HOME": "/nonexistent"}
    if values is None:
        return run("helm", *arguments, env=env)
    return run("helm", *arguments, "--values=-", input=json.dumps(values), env=env)


class Release:
    def __init__(self, values: Resource, name: str = "broker", chart: Path = CHART) -> None:
        self.text = helm("template", name, chart, "--namespace=sei", values=values)
        self.resources: list[Resource] = [item for item in yaml.safe_load_all(self.text) if item]

    def all(self, kind: str, *, hook: bool = False) -> list[Resource]:
        def is_hook(resource: Resource) -> bool:
            return "helm.sh/hook" in resource["metadata"].get("annotations", {})

        return [item for item in self.resources if item["kind"] == kind and is_hook(item) == hook]

    def one(self, kind: str, *, hook: bool = False) -> Resource:
        [resource] = self.all(kind, hook=hook)
        return resource

    @property
    def replica(self) -> Resource:
        return dict(self.one("Deployment")["spec"]["template"])

    @property
    def migration(self) -> Resource:
        return dict(self.one("Job", hook=True)["spec"]["template"])


def variables(template: Resource) -> dict[str, str]:
    [container] = template["spec"]["containers"]
    return {item["name"]: item["value"] for item in container["env"] if "value" in item}


class Pod:
    """Runs a pod's one container as a process, with its volume under a folder.

    `secrets` has the cluster's Secrets by name, and its service account tokens by audience.
    """

    def __init__(self, template: Resource, secrets: Resource, binary: Path, stage: Stage) -> None:
        self.spec, self.secrets, self.stage = template["spec"], secrets, stage
        [self.container] = self.spec["containers"]
        [mount] = self.container["volumeMounts"]
        self.volume = Path(tempfile.mkdtemp(dir=stage.folder))
        self.volume.chmod(0o755)
        self.project()
        self.binary = binary
        self.env = {
            name: value.replace(mount["mountPath"], str(self.volume))
            for name, value in variables(template).items()
        }
        context = self.spec["securityContext"]
        user = {"user": context["runAsUser"], "group": context["runAsGroup"]}
        self.user: Resource = user | {"extra_groups": [context["fsGroup"]]} if IS_ROOT else {}

    def project(self) -> None:
        """Writes the volume as the kubelet does: a new folder, and then one link moved to it."""
        [volume] = self.spec["volumes"]
        files = {}
        for source in volume["projected"]["sources"]:
            if token := source.get("serviceAccountToken"):
                files[token["path"]] = self.secrets[token["audience"]]
            else:
                secret = self.secrets[source["secret"]["name"]]
                files |= {item["path"]: secret[item["key"]] for item in source["secret"]["items"]}
        folder = Path(tempfile.mkdtemp(dir=self.volume))
        folder.chmod(0o755)
        for name, content in files.items():
            (folder / name).write_text(content)
            (folder / name).chmod(volume["projected"]["defaultMode"])
            if IS_ROOT:
                os.chown(folder / name, 0, self.spec["securityContext"]["fsGroup"])
            if not (self.volume / name).is_symlink():
                (self.volume / name).symlink_to(f"..data/{name}")
        (self.volume / "..next").symlink_to(folder.name)
        (self.volume / "..next").replace(self.volume / "..data")

    def run(self, *arguments: str) -> str:
        """Runs the container to its end, or another of the program's commands in it."""
        command = arguments or self.container["args"]
        return run(self.binary, *command, env=self.env, cwd="/", **self.user)

    def start(self) -> Process:
        command = [self.binary, *self.container["args"]]
        process = self.stage.start(self.volume.name, command, self.env, **self.user)
        process.wait_until("the startup probe passes", lambda: self.probe("startupProbe"))
        return process

    def api(self, port_name: str, scheme: str) -> Api:
        """Like the kubelet, it checks no certificate."""
        [port] = [port for port in self.container["ports"] if port["name"] == port_name]
        unchecked = ssl.create_default_context()
        unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
        return Api(port["containerPort"], tls=unchecked if scheme.lower() == "https" else None)

    def probe(self, name: str) -> bool:
        get = self.container[name]["httpGet"]
        return self.api(get["port"], get["scheme"]).answers(get["path"])
