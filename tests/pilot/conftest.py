import pytest

from adtopt.pilot.custom import gain


@pytest.fixture
def estimates_alone(monkeypatch):
    """Without the trial of the custom models, which takes most of the time and changes only the warnings."""
    monkeypatch.setattr(gain, "MOST_INCREMENTS", 0)
