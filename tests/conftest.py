import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from adtopt.cli import main
from tests.random_instances import THOROUGH

ROOT = Path(__file__).parents[1]


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not THOROUGH:
        pytest.skip("slow; ADTOPT_THOROUGH=1 runs it")


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """The command line, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code or 0, *capfd.readouterr())

    return command


@pytest.fixture
def instances():
    return ROOT / "instances"
