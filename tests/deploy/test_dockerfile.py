"""What would break the image's build, found without an engine. image.py builds it."""

import re
import shutil
import tomllib

import pytest
from docker.utils.build import PatternMatcher, exclude_paths

from stage import ROOT, run

LINES = (ROOT / ".dockerignore").read_text().splitlines()
PATTERNS = [line.strip() for line in LINES if line.strip() and not line.startswith("#")]


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    """A copy of what Docker's own client would send."""
    folder = tmp_path_factory.mktemp("context")
    for name in exclude_paths(str(ROOT), list(PATTERNS)):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


def test_cargo_finds_every_target_of_the_manifest_in_the_context(context):
    # This fails on a missing target, as a build does. `cargo metadata` lets one pass.
    run("cargo", "fetch", "--locked", "--target=host-tuple", cwd=context)


def test_the_context_has_the_source_the_migrations_and_the_lock_file(context):
    files = [
        ROOT / "Cargo.lock",
        ROOT / "build.rs",
        *ROOT.glob("migrations/*"),
        *ROOT.glob("src/**/*"),
    ]
    assert [file for file in files if not (context / file.relative_to(ROOT)).exists()] == []


def test_the_context_has_every_file_that_the_program_embeds(context):
    embedded = []
    for source in context.glob("src/**/*.rs"):
        if not {"tests.rs", "tests", "testing"} & set(source.relative_to(context).parts):
            code = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", source.read_text())[0]
            names = re.findall(r'include_(?:str|bytes)!\(\s*(?:concat!\(\s*)?"([^"]+)"', code)
            embedded += [source.parent / name for name in names]
    assert embedded
    assert [file for file in embedded if not file.exists()] == []


@pytest.mark.parametrize("name", [".env", ".git/config", ".sei-token-broker/master-key", "key.pem"])
def test_local_secrets_stay_out_of_the_context(name):
    assert PatternMatcher(list(PATTERNS)).matches(name)


def test_the_image_is_built_by_the_rust_that_the_manifest_asks_for():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["rust-version"]
    assert f"ARG BUILD_IMAGE=rust:{version}-" in (ROOT / "Dockerfile").read_text()


def test_hadolint_has_nothing_to_say():
    assert run("hadolint", "--failure-threshold=style", ROOT / "Dockerfile") == ""
