"""The shell command that reproduces an answer."""

import shlex
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from smartsim.options.common import LOWER_IS_BETTER
from studies.planning.assumptions import Assumptions


def shell_command(verb: str, assumed: Assumptions, **question: Any) -> str:
    """Return the shell command for a question. What is only in memory is given a file name."""
    given = assumed.stated()
    for name, stand_in in (("design", "design.toml"), ("cov", "cov.csv")):
        if name in given and not isinstance(given[name], str | PathLike):
            given[name] = assumed.file or stand_in
    return f"smartsim {verb} {shell_words(given | question)}"


def shell_words(options: Mapping[str, Any]) -> str:
    """Write keywords as the flags of a command."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if name in ("labels", "file"):
            continue
        if name == LOWER_IS_BETTER.name and not value:
            words.append(LOWER_IS_BETTER.opposite)
        elif isinstance(value, bool | np.bool_):
            words.append(flag)
        elif isinstance(value, Mapping):
            words += [word for key, x in value.items() for word in (flag, f"{key}={typed(x)}")]
        elif name == "rename":
            words += [word for entry in value for word in (flag, entry)]
        else:
            words += [flag, typed(value)]
    return shlex.join(words)


def typed(value: Any) -> str:
    """Write a value or a list as it would be typed, with no digit lost."""
    items = np.ravel(value).tolist()
    return ",".join(repr(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in items)
