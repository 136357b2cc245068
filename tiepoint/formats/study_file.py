"""A study file: a case, options, and a grid or a list of scenarios."""

from __future__ import annotations

import math
import os
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.files import decode, faults_in, file_error, read_bytes, too_large, user_path
from tiepoint.model.errors import InputError
from tiepoint.model.options import OWN_SERIES, SolveOptions
from tiepoint.model.values import refuse_unknown

MAX_SCENARIOS = 10_000
_MAX_BYTES = 5_000_000
_DEFAULT = "default"  # TOML has no null
_OPTIONS = SolveOptions.__optional_keys__ | {"case"}
_PATHS = ("profiles", "bus_table", "units")
_SECTIONS = ("format_version", "case", "options", "grid", "scenario")


@dataclass(frozen=True)
class Scenario:
    """`varied` holds the study's axes as written; `options` all keywords, with paths resolved."""

    name: str
    case: Any
    options: Mapping[str, Any]
    varied: Mapping[str, Any]

    @property
    def paths(self) -> list[Path]:
        """The files and folders that it reads."""
        given = self.case, *map(self.options.get, _PATHS)
        return [path for path in given if isinstance(path, Path)]


@dataclass(frozen=True)
class StudyPlan:
    """`axes` are the options that the grid or some scenario states."""

    name: str
    axes: tuple[str, ...]
    scenarios: tuple[Scenario, ...]


def read_study(given: str | os.PathLike[str] | Mapping[str, Any]) -> StudyPlan:
    """The scenarios of a TOML file, or of a mapping of the same shape."""
    if isinstance(given, Mapping):
        return _plan(given, "study", Path())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The study cannot be {given!r}", "Give the path of a TOML file.")
    path = user_path(given)
    content = _toml(path)
    with faults_in(path):
        return _plan(content, path.stem, path.parent)


def _toml(path: Path) -> dict[str, Any]:
    if os.path.isfile(path) and path.stat().st_size > _MAX_BYTES:
        raise too_large(str(path), f"{_MAX_BYTES // 10**6} MB a study file")
    text, guessed = decode(read_bytes(path), str(path))
    if guessed:
        raise file_error(path, "a TOML file must be in UTF-8", "Save it as UTF-8.")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        cure = "Put straight quotation marks round text, and write paths with forward slashes."
        raise file_error(path, f"this is not valid TOML: {error}", cure) from error


def _plan(content: Mapping[str, Any], name: str, folder: Path) -> StudyPlan:
    _check_sections(content)
    common = _options(content.get("options", {}), "[options]")
    if "case" in content:
        common["case"] = content["case"]
    grid = _grid(content.get("grid", {}), common)
    listed = _listed(content.get("scenario", []), grid)
    count = len(listed) * math.prod(map(len, grid.values()))
    if count > MAX_SCENARIOS:
        raise InputError(f"{count} scenarios are more than {MAX_SCENARIOS}", "Split the study.")
    axes = tuple(dict.fromkeys([*(key for _, own in listed for key in own), *grid]))
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    scenarios = []
    for position, (label, own) in enumerate(listed):
        for step, point in enumerate(points, 1):
            if label is None:
                title = str(position * len(points) + step)
            else:
                title = label if len(points) == 1 else f"{label} {step}"
            scenarios.append(_scenario(title, {**common, **own, **point}, axes, folder))
    ((title, uses),) = Counter(scenario.name for scenario in scenarios).most_common(1)
    if uses > 1:
        raise InputError(f"two scenarios are named {title!r}", "Give each a name of its own.")
    for axis in {"case", *_PATHS}.intersection(axes):
        scenarios = _with_short_paths(scenarios, axis)
    return StudyPlan(name, axes, tuple(scenarios))


def _with_short_paths(scenarios: list[Scenario], axis: str) -> list[Scenario]:
    """An absolute path is shown by its name, with only the folders that tell it from others."""
    given = (scenario.varied[axis] for scenario in scenarios)
    paths = {Path(path) for path in given if isinstance(path, str | os.PathLike)}

    def short(value: Any) -> Any:
        if not isinstance(value, str | os.PathLike) or not (path := Path(value)).is_absolute():
            return value
        ends = (path.parts[-count:] for count in range(1, len(path.parts) + 1))
        others = [other.parts for other in paths - {path}]
        return "/".join(next(end for end in ends if all(end != o[-len(end) :] for o in others)))

    return [replace(s, varied={**s.varied, axis: short(s.varied[axis])}) for s in scenarios]


def _check_sections(content: Mapping[str, Any]) -> None:
    for key in content:
        if key not in _SECTIONS:
            cure = "A study has case, [options], [grid] and [[scenario]]."
            if str(key).replace("-", "_") in _OPTIONS:
                cure = "Move it under [options]."
            raise InputError(f"{key!r} cannot stand at the top of a study", cure)
    if content.get("format_version", 1) != 1:
        raise InputError(
            f"format_version cannot be {content['format_version']!r}", "This release reads 1."
        )


def _options(table: Any, section: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{section} must be a table", "Write one `option = value` a line.")
    options = {str(key).replace("-", "_"): value for key, value in table.items()}
    if len(options) < len(table):
        raise InputError(f"{section} states an option twice", "Keep one spelling of it.")
    if outputs := sorted(options.keys() & {"out", "report", "save_network"}):
        cure = "Every scenario is saved in the study's own --out folder."
        raise InputError(f"{outputs[0]} cannot be an option of a scenario", cure)
    refuse_unknown(options, _OPTIONS)
    return options


def _grid(table: Any, common: Mapping[str, Any]) -> dict[str, list[Any]]:
    grid = {}
    for key, values in _options(table, "[grid]").items():
        if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
            cure = f"Write {key} = [..., ...], or move a single value under [options]."
            raise InputError(f"{key} in [grid] must be a list of values", cure)
        if key in common:
            raise InputError(f"{key} is both in [grid] and fixed", "Keep one of the two.")
        grid[key] = list(values[: MAX_SCENARIOS + 1])
    return grid


def _listed(entries: Any, grid: Mapping[str, Any]) -> list[tuple[str | None, dict[str, Any]]]:
    """The name and options of each [[scenario]]; without any, one that changes nothing."""
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        raise InputError("scenario must be a list of tables", "Head each one [[scenario]].")
    listed = []
    for entry in entries or [{}]:
        own = _options({key: entry[key] for key in entry if key != "name"}, "[[scenario]]")
        if twice := sorted(own.keys() & grid.keys()):
            raise InputError(f"{twice[0]} is both in [grid] and in a scenario", "Keep one.")
        if not str(entry.get("name", "-")).strip():
            raise InputError("a scenario's name is blank", "Give it one, or leave the line out.")
        listed.append((str(entry["name"]) if "name" in entry else None, own))
    return listed


def _scenario(name: str, stated: dict[str, Any], axes: tuple[str, ...], folder: Path) -> Scenario:
    options = {
        key: value
        for key, value in stated.items()
        if value is not None and not (isinstance(value, str) and value == _DEFAULT)
    }
    varied = {axis: options.get(axis) for axis in axes}
    if "case" not in options:
        raise InputError("the study names no case", 'Begin it with a line like case = "baran33".')
    case = options.pop("case")
    if isinstance(case, str | os.PathLike) and case not in CITATIONS:
        case = folder / user_path(case)
    for key in _PATHS:
        is_path = isinstance(options.get(key), str | os.PathLike)
        if is_path and (key, options[key]) != ("profiles", OWN_SERIES):
            options[key] = folder / user_path(options[key])
    return Scenario(name, case, options, varied)
