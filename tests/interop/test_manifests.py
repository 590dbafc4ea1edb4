"""Manifests, as another YAML parser and a JSON Schema validator see them."""

import json
import os
import re

import jsonschema_rs
import pytest
import yaml

from system import ROOT, TENANT, run

SCHEMA = json.loads((ROOT / "openapi" / "manifest.schema.json").read_text())
EXAMPLES = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "apply.md").read_text(), re.DOTALL)


def test_the_manuals_examples_fit_the_schema():
    jsonschema_rs.meta.validate(SCHEMA)
    assert EXAMPLES
    for example in EXAMPLES:
        jsonschema_rs.validate(SCHEMA, yaml.safe_load(example))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("environment:", "enviroment:"),
        ("test-mtls", "staging"),
        ("{env:", "{variable:"),
        ("[proxy]", "proxy"),
        ("tenant: wealth", ""),
    ],
)
def test_the_schema_finds_a_slip(right, wrong):
    assert not jsonschema_rs.is_valid(SCHEMA, yaml.safe_load(EXAMPLES[0].replace(right, wrong)))


def test_an_export_fits_the_schema_and_means_the_same_in_yaml_1_1(broker):
    for name in ["no", "007", "1e3", "2026-01-01"]:
        broker.admin("POST", f"{TENANT}/callers", {"name": name, "grants": [{"app": "investors"}]})
    export = [os.environ["INTEROP_BINARY"], "export", "--tenant=demo"]
    variables = {"BROKER_URL": broker.url, "BROKER_KEY": broker.admin_key}

    exported = yaml.safe_load(run(*export, env=variables))

    jsonschema_rs.validate(SCHEMA, exported)
    assert exported == json.loads(run(*export, "--json", env=variables))
    assert {"name": "007", "grants": [{"app": "investors"}]} in exported["callers"]
