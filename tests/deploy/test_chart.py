"""What Helm makes of the chart. test_pods.py runs the result."""

import json
import os
import re
import tomllib

import pytest
import yaml

from api import Failure
from chart import CHART, EVERYTHING, Release, helm, variables
from stage import ROOT, run

RULES = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())
BARE = {
    "replicaCount": None,
    "drainDelaySeconds": 0,
    "topologySpreadConstraints": [],
    "secrets": {"adminKey": {"key": ""}},
    "settings": {"BROKER_WORKERS": None},
    "serviceAccount": {"create": False},
    "podDisruptionBudget": {"enabled": False},
    "podSecurityContext": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
    "migration": {"enabled": True},
}
each_shape = pytest.mark.parametrize(
    "values", [{}, EVERYTHING, BARE], ids=["default", "all", "bare"]
)


@pytest.fixture(scope="module")
def full():
    return Release(EVERYTHING)


def selects(labels, resource):
    return labels.items() <= resource["metadata"]["labels"].items()


@each_shape
def test_helm_lint_passes(values):
    assert "0 chart(s) failed" in helm("lint", "--strict", CHART, values=values)


@each_shape
def test_the_oldest_and_newest_kubernetes_know_every_field(values, tmp_path):
    release, file = Release(values), tmp_path / "release.yaml"
    file.write_text(release.text)
    report = run("kubernetes-validate", "--strict", "-k1.30", "-k1.37", file)
    # It only warns of a kind that it does not know.
    built_in = [item for item in release.resources if "coreos" not in item["apiVersion"]]
    assert report.count("passed for resource") == 2 * len(built_in)


def test_by_default_two_replicas_spread_and_leave_one_at_a_time():
    release = Release({})
    kinds = {item["kind"] for item in release.resources}
    assert kinds == {"Deployment", "Service", "ServiceAccount", "PodDisruptionBudget"}
    deployment = release.one("Deployment")["spec"]
    assert deployment["replicas"] == 2
    assert deployment["strategy"]["rollingUpdate"]["maxUnavailable"] == 0
    assert release.one("PodDisruptionBudget")["spec"]["maxUnavailable"] == 1
    spread = release.replica["spec"]["topologySpreadConstraints"]
    assert [item["labelSelector"] for item in spread] == [deployment["selector"]] * 2


def test_pods_meet_the_restricted_profile_and_get_nothing_unasked(full):
    for pod in (full.replica["spec"], full.migration["spec"]):
        assert pod["securityContext"]["runAsNonRoot"] is True
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod["automountServiceAccountToken"] is False
        assert pod["enableServiceLinks"] is False
        [container] = pod["containers"]
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        assert all("subPath" not in mount for mount in container["volumeMounts"])


@pytest.mark.parametrize("delay", [0, 5, 60])
def test_the_grace_period_outlasts_the_drain(delay):
    pod = Release({"drainDelaySeconds": delay}).replica["spec"]
    lifecycle = {"preStop": {"sleep": {"seconds": delay}}} if delay else None
    assert pod["containers"][0].get("lifecycle") == lifecycle
    assert pod["terminationGracePeriodSeconds"] > delay + 20 + 8


def test_every_selector_takes_the_replicas_and_not_the_migration(full):
    for labels in (
        full.one("Service")["spec"]["selector"],
        full.one("Deployment")["spec"]["selector"]["matchLabels"],
        full.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
        full.one("NetworkPolicy")["spec"]["podSelector"]["matchLabels"],
    ):
        assert selects(labels, full.replica)
        assert not selects(labels, full.migration)
        assert not selects(labels, Release({}, "other").replica)


def test_what_the_migration_needs_is_made_before_it(full):
    def weight(hook):
        return int(hook["metadata"]["annotations"]["helm.sh/hook-weight"])

    job, account, policy = (
        full.one(kind, hook=True) for kind in ("Job", "ServiceAccount", "NetworkPolicy")
    )
    assert max(weight(account), weight(policy)) < weight(job)
    assert full.migration["spec"]["serviceAccountName"] == account["metadata"]["name"]
    assert selects(policy["spec"]["podSelector"]["matchLabels"], full.migration)


def test_only_the_migration_gets_the_owners_url_and_it_gets_no_other_secret(full):
    assert "owner-database-url" not in json.dumps(full.replica)
    [source] = full.migration["spec"]["volumes"][0]["projected"]["sources"]
    assert [item["key"] for item in source["secret"]["items"]] == ["owner-database-url"]


def test_narrowed_egress_still_allows_dns(full):
    for policy in (full.one("NetworkPolicy"), full.one("NetworkPolicy", hook=True)):
        dns, *rest = policy["spec"]["egress"]
        assert {"port": 53, "protocol": "UDP"} in dns["ports"]
        assert rest == EVERYTHING["networkPolicy"]["egress"]


@pytest.mark.parametrize("tls", [False, True])
def test_the_ingress_speaks_to_the_service_as_the_broker_listens(tls):
    release = Release(EVERYTHING | {"tls": EVERYTHING["tls"] if tls else {}})
    ingress, service = release.one("Ingress"), release.one("Service")
    [port] = service["spec"]["ports"]
    backend = ingress["spec"]["rules"][0]["http"]["paths"][0]["backend"]["service"]
    assert backend == {"name": service["metadata"]["name"], "port": {"name": port["name"]}}
    assert port["appProtocol"] == ("https" if tls else "http")
    assert ("backend-protocol: HTTPS" in yaml.dump(ingress)) == tls


@pytest.mark.parametrize("name", ["a" * 53, "a" * 45 + ".b", "true"])
def test_any_release_has_names_that_kubernetes_takes(name):
    for resource in Release(EVERYTHING, name).resources:
        assert re.fullmatch(r"[a-z][-a-z0-9]{0,61}[a-z0-9]", resource["metadata"]["name"])
        assert resource["metadata"]["labels"]["app.kubernetes.io/instance"] == name


def test_values_reach_the_broker_as_it_reads_them(full):
    env = variables(full.replica)
    assert env["BROKER_ADMIN_RATE"] == "1000000"
    assert env["BROKER_ALLOWED_UPSTREAMS"] == "https://a.example.com,https://b.example.com"
    assert env["BROKER_MASTER_KEYS"] == "transit:transit/new,transit:transit/old"
    assert "BROKER_MASTER_KEYS_FILE" not in env
    assert variables(Release({"listen": {"address": "::"}}).replica)["BROKER_LISTEN"] == "[::]:8080"


def test_the_image_is_this_version_unless_a_digest_names_another():
    def image(values):
        return Release({"image": values}).replica["spec"]["containers"][0]["image"]

    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    digest = "sha256:" + "0" * 64
    assert image({}) == f"sei-token-broker:{version}"
    assert image({"tag": "1", "digest": digest}) == f"sei-token-broker@{digest}"


def test_every_flag_of_serve_can_be_set_and_no_setting_is_made_up(full):
    flags = set(re.findall(r"\[env:\s+(\w+)", run(os.environ["BROKER_BINARY"], "serve", "--help")))
    schema = json.loads((CHART / "values.schema.json").read_text())
    settings = schema["properties"]["settings"]["properties"].keys()
    assert flags - variables(full.replica).keys() <= settings
    assert settings - flags == {"HTTPS_PROXY", "NO_PROXY"}


def test_a_checkout_and_a_package_both_have_the_rules_of_their_one_source(full, tmp_path):
    helm("package", CHART, "--destination", tmp_path)
    [package] = tmp_path.iterdir()
    for release in (full, Release(EVERYTHING, chart=package)):
        assert release.one("PrometheusRule")["spec"] == RULES


def test_alerts_take_labels_and_the_address_of_the_runbook():
    values = {
        "enabled": True,
        "alertLabels": {"team": "a"},
        "repositoryUrl": "https://example.com/",
    }
    spec = Release({"prometheusRule": values}).one("PrometheusRule")["spec"]
    for rule in (rule for group in spec["groups"] for rule in group["rules"]):
        assert rule["labels"].keys() == {"severity", "team"}
        assert rule["annotations"]["runbook_url"].startswith("https://example.com/docs/runbook.md#")
    assert "SUCCESS" in run("promtool", "check", "rules", "/dev/stdin", input=yaml.dump(spec))


@pytest.mark.parametrize(
    ("given", "used"), [("", "https://public.example"), ("https://a.example/", "https://a.example")]
)
def test_an_apps_alert_links_to_its_page_and_keeps_its_own_labels(given, used):
    values = {
        "prometheusRule": {"enabled": True, "brokerUrl": given, "alertLabels": {"app": "broker"}},
        "settings": {"BROKER_PUBLIC_URL": "https://public.example"},
    }
    groups = Release(values).one("PrometheusRule")["spec"]["groups"]
    page = used + "/status/#{{ $labels.tenant }}/{{ $labels.app }}"
    for rule in (rule for group in groups for rule in group["rules"]):
        names_an_app = "$labels.app" in rule["annotations"]["summary"]
        assert rule["annotations"].get("dashboard_url") == (page if names_an_app else None)
        assert rule["labels"].get("app") == (None if names_an_app else "broker")


def test_the_scrape_has_the_job_that_the_rules_expect_and_keeps_the_app_label(full):
    monitor = full.one("ServiceMonitor")["spec"]
    assert selects(monitor["selector"]["matchLabels"], full.one("Service"))
    [endpoint] = monitor["endpoints"]
    [job] = [
        item["replacement"] for item in endpoint["relabelings"] if item["targetLabel"] == "job"
    ]
    assert set(re.findall(r'job=\\"([^"]+)\\"', json.dumps(RULES))) == {job}
    assert endpoint["honorLabels"] is True


def test_an_empty_list_or_map_may_also_be_left_blank():
    text = (CHART / "values.yaml").read_text().replace("enabled: false", "enabled: true")
    text = text.replace('secretName: ""', "secretName: a").replace('host: ""', "host: a")
    blank = re.sub(r"(?m)^( *\w+): (\{\}|\[\])$", r"\1:", text)
    assert blank != text
    assert Release(yaml.safe_load(blank)).text == Release(yaml.safe_load(text)).text


def test_the_manuals_values_render():
    examples = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/kubernetes.md").read_text(), re.DOTALL
    )
    assert examples
    for example in examples:
        assert Release(yaml.safe_load(example)).text != Release({}).text


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ("replicas: 3", "replicas"),
        ("tls: {enable: true}", "enable"),
        ("secrets: {redisUrl: {value: 'redis://x'}}", "redisUrl"),
        ("settings: {BROKER_MAX_STAIL: 1m}", "BROKER_MAX_STAIL"),
        ("settings: {DATABASE_URL: 'postgres://x'}", "DATABASE_URL"),
        ("settings: {BROKER_MAX_STALE: 60}", "BROKER_MAX_STALE"),
        ("resources: {limit: {memory: 1Gi}}", "limit"),
        ("probes: {liveness: {period: 1}}", "period"),
        ("securityContext: {readOnlyRootFileSystem: true}", "readOnlyRootFileSystem"),
        ("image: {tag: 1234567}", "tag"),
        ("podDisruptionBudget: {maxUnavailable: 0}", "maxUnavailable"),
        ("networkPolicy: {enabled: true, from: []}", "from"),
        ("networkPolicy: {egress: [{too: []}]}", "too"),
        ("extraEnv: [{name: BROKER_TLS_CERT_FILE, value: /x}]", "extraEnv"),
        ("extraEnv: [{name: BROKER_WORKERS, value: '1'}]", "BROKER_WORKERS"),
        ("tls: {enabled: true}", "tls.secretName"),
        ("tls: {secretName: x}", "tls.enabled"),
        ("ingress: {enabled: true}", "ingress.host"),
        ("vault: {masterKeys: [transit:a/b]}", "vault.address"),
        ("vault: {address: 'https://x', masterKeys: [c2VjcmV0]}", "masterKeys"),
        ("vault: {address: 'https://x', role: a, token: {key: b}}", "not both"),
        ("vault: {address: 'https://x', token: {name: a}}", "vault.token.key"),
    ],
)
def test_a_wrong_value_is_refused_by_name(values, named):
    with pytest.raises(Failure, match=f"(?s)Error: .*{re.escape(named)}"):
        Release(yaml.safe_load(values))
