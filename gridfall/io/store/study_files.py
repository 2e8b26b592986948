"""Study files: a command, its case and options, and any what-ifs, as TOML."""

import shutil
from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from gridfall.errors import InputError
from gridfall.io.bundles import members
from gridfall.io.files import replacing, write_text
from gridfall.io.toml_files import bare, read_toml
from gridfall.options import NewLine, Scenario
from gridfall.options.checks import unknown

FORMAT_VERSION = 1
NAME = "study.toml"
_MOST_COPIED_BYTES = 50_000_000
_TOP = "format_version", "command", "case", "events", "options", "scenarios"
_SHORT = {
    "outage": "remove",
    "load": "load_mw",
    "from": "from_bus",
    "to": "to_bus",
    "x": "reactance_pu",
    "r": "resistance_pu",
    "b": "charging_pu",
    "rating": "normal_mva",
}


class StudyFile(NamedTuple):
    command: str
    options: dict[str, Any]  # by flag, with the case or the event log
    scenarios: list[dict[str, Any]]


def read_study(path: Path) -> StudyFile:
    data = read_toml(path)
    version = data.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    try:
        data = {"scenarios" if bare(key) == "scenario" else bare(key): v for key, v in data.items()}
        options, scenarios = data.pop("options", {}), data.pop("scenarios", [])
        for key, value in data.items():
            if key not in _TOP and (_is_table(value) or get_close_matches(key, _TOP, cutoff=0.75)):
                raise unknown(key, _TOP)
        if not isinstance(options, dict) or not isinstance(scenarios, list):
            raise InputError(
                "write the options under [options], and each scenario under [[scenarios]]"
            )
        command = str(data.pop("command", "compare" if scenarios else "risk")).lower()
        data.pop("format_version", None)
        return StudyFile(command, data | {bare(k): v for k, v in options.items()}, scenarios)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_scenario(number: int, table: Any) -> Scenario:
    try:
        values: dict[str, Any] = {"name": f"scenario {number}"} | _known(table, Scenario)
        values["name"] = str(values["name"])
        for key in values.keys() & {"upgrade", "remove", "retire"}:
            values[key] = tuple(_whole(key, row) for row in _listed(values[key]))
        values["add"] = tuple(map(_new_line, _listed(values.get("add", []))))
        loads = values.get("load_mw", {})
        if not isinstance(loads, dict):
            raise InputError(
                "load_mw is a table of MW by bus, as {4 = 120}; demand scales all loads"
            )
        values["load_mw"] = {_whole("load_mw", bus): mw for bus, mw in loads.items()}
        if isinstance(values.get("model"), str):
            values["model"] = values["model"].lower()
        return Scenario(**values)
    except InputError as error:
        raise InputError(f"scenario {number}: {error}") from None


def write_study(folder: Path, study: StudyFile) -> None:
    """Files among the options are copied beside it, so that the folder can be moved."""
    options = {key: _portable(value, folder, key) for key, value in study.options.items()}
    top: dict[str, Any] = {key: options.pop(key) for key in ("case", "events") if key in options}
    data: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "command": study.command,
        **top,
        "options": options,
    }
    if study.scenarios:
        data["scenarios"] = study.scenarios
    text = tomli_w.dumps(data)
    write_text(folder / NAME, f"# To repeat this study: gridfall run {NAME}\n{text}")


def _portable(value: Any, folder: Path, key: str) -> Any:
    if isinstance(value, list):
        return [_portable(item, folder, f"{key}-{n}") for n, item in enumerate(value, 1)]
    if not isinstance(value, Path):
        return value
    sources = members(value) if value.is_dir() else [value]
    if not all(map(Path.is_file, sources)):
        return str(value.absolute())
    if sum(source.stat().st_size for source in sources) > _MOST_COPIED_BYTES:
        return str(value.absolute())
    if value.is_dir():
        copy = Path("inputs", key, value.resolve().name)  # The name stays, since a case goes by it.
        _copy_folder(sources, folder / copy)
    else:
        copy = Path("inputs", key, value.name)
        _copy(value, folder / copy)
    return copy.as_posix()


def _copy_folder(sources: list[Path], target: Path) -> None:
    for source in sources:
        _copy(source, target / source.name)
    names = {source.name for source in sources}
    for earlier in members(target):
        if earlier.name not in names:  # It would be read as part of the case.
            earlier.unlink()


def _copy(source: Path, target: Path) -> None:
    if not (target.exists() and source.samefile(target)):
        with replacing(target) as temporary:
            shutil.copyfile(source, temporary)


def _new_line(table: Any) -> NewLine:
    values = _known(table, NewLine)
    whole = values.keys() & {"like", "from_bus", "to_bus"}
    return NewLine(**values | {key: _whole(key, values[key]) for key in whole})


def _known(table: Any, kind: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{table!r} should be a table of keys and values")
    names = [field.name for field in fields(kind)]
    values = {_SHORT.get(bare(key), bare(key)): value for key, value in table.items()}
    for key in table:
        if _SHORT.get(bare(key), bare(key)) not in names:
            raise unknown(key, names)
    return values


def _is_table(value: Any) -> bool:
    return any(isinstance(item, dict) for item in _listed(value))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _whole(key: str, value: Any) -> int:
    if not (str(value).isdecimal() and len(str(value)) < 18):
        raise InputError(f"{key} takes whole numbers, not {value!r}")
    return int(value)
