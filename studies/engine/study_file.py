"""The study file: a study of built-in parts, in TOML."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from smartsim import checks
from smartsim.design.file import BUILT_IN, read_toml
from smartsim.errors import InputError
from smartsim.generators.scenarios import SCENARIOS, Scenario
from smartsim.outcomes import TABLES
from smartsim.text import FilePath
from smartsim.tree.simulation import Simulation
from studies.engine.study import Study
from studies.engine.user_code.scenarios import make_scenarios

FORMAT = 1


def load_study(file: FilePath, **changes: Any) -> Study:
    """Read a study file. Its keys are those of :class:`Study`, and ``changes`` replace them.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "study.toml")
    ...     _ = file.write_text("n = [100, 200]\\nscenarios.design1.delta = [0, 0.25]")
    ...     len(load_study(file).scenarios)
    2
    """
    table = read_toml(file) | changes
    checks.file_format(table.pop("format", FORMAT), FORMAT, "The study")
    if misplaced := [key for key in (Simulation.table, *TABLES) if key in table]:
        raise InputError(
            f"[{misplaced[0]}] belongs to a scenario. Put its keys in that scenario's table, as in "
            "[scenarios.prototypical] with simulation.skewness = [0, 2]."
        )
    for key in table:
        checks.one_of(key, "key", [field.name for field in fields(Study)])
    listed = table.pop("scenarios", None)
    if isinstance(listed, list) and all(isinstance(name, str) for name in listed):
        listed = {name: {} for name in listed}
    if not isinstance(listed, Mapping):
        raise InputError(
            f'{file} must name its scenarios, as in scenarios = ["design1"], or in tables such as '
            "[scenarios.design1] with their parameters."
        )
    own_sizes = (name for name, x in listed.items() if isinstance(x, Mapping) and "n" in x)
    if "n" in table and "n" not in changes and (name := next(own_sizes, None)):
        raise InputError(f"n is given both for the study and in scenarios.{name}. Drop one.")
    folder = Path(file).parent
    return Study([_scenarios(name, values, folder) for name, values in listed.items()], **table)


def _scenarios(name: str, parameters: Any, folder: Path) -> list[Scenario]:
    """A table is named after its design, unless it names that under the key ``design``."""
    if not isinstance(parameters, Mapping) or "toml" in parameters:
        raise InputError(
            f"scenarios.{name} must be a table of parameters, such as delta = [0, 0.25]. "
            'Quote the name of a design file, as in [scenarios."plan.toml"].'
        )
    values = dict(_dotted(parameters))
    source = str(values.pop("design", name))
    is_file = source not in SCENARIOS + BUILT_IN and ("." in source or (folder / source).exists())
    title = name if "design" in parameters else None
    sizes = values.pop("n", None)
    found = make_scenarios(str(folder / source) if is_file else source, values, name=title)
    if sizes is None:
        return found
    sizes = Study(found, n=sizes, reps=1).n
    return [replace(scenario, sizes=sizes) for scenario in found]


def _dotted(table: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    """Undo the nesting that TOML makes of a dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{start}{key}.")
        else:
            yield start + key, value
