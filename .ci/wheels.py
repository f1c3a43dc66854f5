"""Checks that `pip install .` needs no compiler: each package that it would choose has a wheel.

uv resolves, since pip evaluates markers for the machine that it runs on. An argument names another
pyproject.toml.
"""

import os
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = {
    "Linux on x86-64": "x86_64-manylinux_2_28",
    "Linux on Arm": "aarch64-manylinux_2_28",
    "Intel Mac": "x86_64-apple-darwin",
    "Arm Mac": "aarch64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
}
OLDEST_MACOS = "14.0"
# No release of these has such a wheel. docs/installing.md tells the user.
KNOWN_GAPS = {("Intel Mac", "3.14"): {"llvmlite", "numba"}}


def resolve(requirements: str, platform: str, python: str, *options: str) -> subprocess.CompletedProcess[str]:
    target = ["--python-platform", PLATFORMS[platform], "--python-version", python]
    plain = ["--quiet", "--no-header", "--no-annotate", "--python", sys.executable]
    return subprocess.run(
        [sys.executable, "-m", "uv", "pip", "compile", "-", *target, *plain, *options],
        input=requirements,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
        capture_output=True,
        encoding="utf-8",
    )


def without_wheels(pins: list[str], platform: str, python: str) -> list[str]:
    """Found by halving, since uv stops at the first."""
    if resolve("\n".join(pins), platform, python, "--no-deps", "--only-binary", ":all:").returncode == 0:
        return []
    if len(pins) == 1:
        return pins
    halves = pins[: len(pins) // 2], pins[len(pins) // 2 :]
    return [pin for half in halves for pin in without_wheels(half, platform, python)]


def fault(requirements: str, platform: str, python: str) -> str | None:
    # Source releases are allowed here, because pip prefers a newer one to an older wheel.
    chosen = resolve(requirements, platform, python)
    if chosen.returncode:
        return chosen.stderr.strip()
    lacking = without_wheels(chosen.stdout.split(), platform, python)
    known = KNOWN_GAPS.get((platform, python), set())
    if new := [pin for pin in lacking if pin.partition("==")[0] not in known]:
        return f"no wheel for {', '.join(new)}"
    if len(lacking) < len(known):
        return "a known gap has closed; update KNOWN_GAPS and docs/installing.md"
    return None


if __name__ == "__main__":
    file = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "pyproject.toml"
    requirements = "\n".join(tomllib.loads(file.read_text(encoding="utf-8"))["project"]["dependencies"])
    faults = [
        f"{platform}, Python {python}: {why}"
        for platform, python in product(PLATFORMS, PYTHONS)
        if (why := fault(requirements, platform, python))
    ]
    if faults:
        sys.exit("\n".join(faults))
    print("Every required package has a wheel on every platform, but for the known gaps.")
