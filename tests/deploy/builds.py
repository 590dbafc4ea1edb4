"""Debug builds of a commit and of this checkout."""

import os
import shutil
import subprocess
from pathlib import Path

from stage import ROOT, run, say

TARGET = (ROOT / os.environ.get("CARGO_TARGET_DIR", "target")).resolve()


def build(source: Path, target: Path) -> Path:
    subprocess.run(["cargo", "build", "--locked", "--target-dir", target], cwd=source, check=True)
    return target / "debug/sei-token-broker"


def of_checkout() -> Path:
    say("building this checkout")
    return build(ROOT, TARGET)


def of_commit(commit: str) -> Path:
    """Built once, and kept. In the checkout's target directory, Cargo would confuse the two."""
    sha = run("git", "rev-list", "--max-count=1", "--end-of-options", commit, "--", cwd=ROOT)
    home = TARGET / "upgrade"
    binary, source, archive = home / sha.strip(), home / "source", home / "source.tar"
    if not binary.exists():
        say(f"building {commit}")
        shutil.rmtree(source, ignore_errors=True)
        source.mkdir(parents=True)
        run("git", "archive", "--output", archive, sha.strip(), cwd=ROOT)
        # With the commit's own times, its files would look older than the last build.
        run("tar", "-xmf", archive, "-C", source)
        build(source, home / "target").replace(binary)
    return binary
