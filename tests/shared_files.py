"""Reference answers and public trial files, which live beside the checkout and not in it."""

import json
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name):
    """Return a path under ../shared. Without that folder the test skips, except in CI."""
    path = SHARED / name
    if not path.exists():
        reason = f"../shared/{name} is not beside this checkout"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return path


def reference(case):
    return json.loads(shared("reference/values.json").read_text())[case]


def expected(trial):
    return json.loads(shared("trials/expected.json").read_text())[trial]
