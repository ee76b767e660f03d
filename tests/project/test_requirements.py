"""The constraints files keep up with the requirements. `make constraints` renews them."""

from configparser import ConfigParser
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[2]
SETUP = ConfigParser()
SETUP.read(ROOT / "setup.cfg", "utf-8")
EXTRAS = SETUP["options.extras_require"]
OLDEST = SETUP["options"]["python_requires"].removeprefix(">=")


def required(*extras):
    lists = [SETUP["options"]["install_requires"], *(EXTRAS[extra] for extra in extras)]
    return [Requirement(line) for line in " ".join(lists).split()]


def pinned(file, python):
    versions = {}
    for pin in map(Requirement, (ROOT / file).read_text("utf-8").splitlines()):
        (specifier,) = pin.specifier
        assert specifier.operator == "=="
        running = {"python_version": python, "python_full_version": f"{python}.0"}
        if pin.marker is None or pin.marker.evaluate(running):
            assert pin.name not in versions
            versions[pin.name] = Version(specifier.version)
    return versions


@pytest.mark.parametrize("python", [OLDEST, "3.12", "3.13", "3.14", "3.15"])
def test_every_requirement_is_pinned_within_its_range(python):
    versions = pinned("constraints.txt", python)
    for requirement in required(*EXTRAS):
        assert versions[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_lowest_versions_are_the_lower_bounds():
    versions = pinned("constraints-lowest.txt", OLDEST)
    for requirement in required("test"):
        version = versions[canonicalize_name(requirement.name)]
        bounds = [Version(s.version) for s in requirement.specifier if s.operator == ">="]
        assert bounds == [version] or (not bounds and requirement not in required("plots"))
