"""Study files: a command, its case and options, and any what-ifs, as TOML."""

import shutil
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from gridfall.errors import InputError, located, unknown
from gridfall.io.bundles import members
from gridfall.io.files import replacing, write_text
from gridfall.io.json import plain
from gridfall.io.store.identity.study import as_json
from gridfall.io.toml_files import as_key, read_toml
from gridfall.options import NewLine, Scenario
from gridfall.options.commands import SHARED_OPTIONS, SIMULATORS_WITH_FLAGS
from gridfall.options.declaration import Option, Options
from gridfall.options.kinds import Pairs

FORMAT_VERSION = 1
NAME = "study.toml"
_MOST_COPIED_BYTES = 50_000_000  # A larger input is named by its path, to keep folders small.
_TOP_KEYS = "format_version", "command", "case", "events", "options", "scenarios"
_NEAR_MISS = 0.75  # A key at the top this like one of those is a typo, and no option.
# Other spellings of the keys of a scenario and of a new line.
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
    """A command and what it is given."""

    command: str
    options: dict[str, Any]  # by key, with the case or the event log. A file is a Path.
    scenarios: list[dict[str, Any]]


class NewFile(NamedTuple):
    """An input that Python gave as an object, and that the command takes as a file."""

    name: str
    text: str


def read_study(path: Path) -> StudyFile:
    """Read a study file. Its options may stand at the top, or under [options]."""
    top = {as_key(key): value for key, value in read_toml(path).items()}
    version = top.pop("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    options = top.pop("options", {})
    scenarios = top.pop("scenarios" if "scenarios" in top else "scenario", [])
    command = str(top.pop("command", "compare" if scenarios else "risk")).lower()
    for key, value in top.items():
        is_table = any(isinstance(item, dict) for item in _as_list(value))
        if key not in _TOP_KEYS and (is_table or get_close_matches(key, _TOP_KEYS, 1, _NEAR_MISS)):
            raise InputError(f"{path}: {unknown(key, _TOP_KEYS)}")
    if not isinstance(options, dict) or not isinstance(scenarios, list):
        raise InputError(
            f"{path}: write the options under [options], and each scenario under [[scenarios]]"
        )
    return StudyFile(command, top | {as_key(k): v for k, v in options.items()}, scenarios)


def parse_scenario(number: int, table: Any) -> Scenario:
    """Return the scenario in the `number`th table of [[scenarios]]."""
    with located(f"scenario {number}"):
        values = _fields_in(table, Scenario)
        values["name"] = str(values.get("name", f"scenario {number}"))
        for key in values.keys() & {"upgrade", "remove", "retire"}:
            values[key] = tuple(_whole(key, row) for row in _as_list(values[key]))
        values["add"] = tuple(map(_new_line, _as_list(values.get("add", []))))
        loads = values.get("load_mw", {})
        if not isinstance(loads, dict):
            raise InputError(
                "load_mw is a table of MW by bus, as {4 = 120}; demand scales all loads"
            )
        values["load_mw"] = {_whole("load_mw", bus): mw for bus, mw in loads.items()}
        if isinstance(values.get("model"), str):
            values["model"] = values["model"].lower()
        return Scenario(**values)


def _new_line(table: Any) -> NewLine:
    values = _fields_in(table, NewLine)
    for key in values.keys() & {"like", "from_bus", "to_bus"}:
        values[key] = _whole(key, values[key])
    return NewLine(**values)


def _fields_in(table: Any, options_class: type[Options]) -> dict[str, Any]:
    """Return a table's values by the names of the class's fields."""
    if not isinstance(table, Mapping):
        raise InputError(f"{table!r} should be a table of keys and values")
    values = {}
    for key, value in table.items():
        name = _SHORT.get(as_key(key), as_key(key))
        if name not in options_class.declared:
            raise unknown(key, options_class.declared)
        values[name] = value
    return values


def _as_list(value: Any) -> list[Any]:
    """Return a TOML array as it is, and any other value as an array of one."""
    return value if isinstance(value, list) else [value]


def _whole(key: str, value: Any) -> int:
    if not (str(value).isdecimal() and len(str(value)) < 18):
        raise InputError(f"{key} takes whole numbers, not {value!r}")
    return int(value)


def study_for(
    command: str,
    case: str | Path | None,
    *options: Options,
    simulators: Mapping[str, Any] | None = None,
    scenarios: Sequence[Scenario] = (),
    **more: Any,
) -> StudyFile | None:
    """Return the study file, for `write_study`, in which a command repeats a call from Python.

    It holds only what differs from that command's defaults.

    Parameters
    ----------
    command
        The command's name; "compare" for what-ifs.
    case
        The name of a case, or the Path of its file. None for a command that reads an event log.
    *options
        The call's options, but not its `RunOptions` or a simulator's.
    simulators
        The options of each simulator in use, or None for its defaults, by its name.
    scenarios
        The what-ifs of "compare".
    **more
        Any other keys, by their names in Python: `simulator="static"`, `coordinate=False`,
        `verify="ac"`, `lines=3`, `events=Path(...)`, or a sweep's `demand=[0.9, 1.0]`.

    Returns
    -------
    StudyFile or None
        None if the command cannot say all that: it lacks an option that is set, or has one
        flag, such as --seed, for two options that differ.
    """
    shared, settings = SHARED_OPTIONS[command], {}
    for name, chosen in (simulators or {}).items():
        if name in SIMULATORS_WITH_FLAGS:
            options += (chosen or SIMULATORS_WITH_FLAGS[name](),)
        elif table := as_json(chosen):
            if None in table.values():  # TOML has no such value.
                return None
            settings[name] = table
    values: dict[str, Any] = {}
    for each in options:
        for name, value in vars(each).items():
            if name in shared.options:
                in_force = values.setdefault(name, value)
            else:
                in_force = shared.defaults.get(name, each.declared[name].default)
            if value != in_force or not _survives_as_text(each.declared[name], value):
                return None
    if values.get("contingencies") == ():  # A file must list at least one.
        return None

    keys: dict[str, Any] = {} if case is None else {"case": case}
    for name, value in (values | more).items():
        declared = shared.options.get(name)
        if declared is None and value is not None:
            keys[name] = value if isinstance(value, Path) else plain(value)
        elif declared and plain(value) not in (None, plain(declared.default)):
            keys[declared.key] = _as_written(declared, value)
    if settings:
        keys["settings"] = NewFile("settings.toml", tomli_w.dumps(settings))
    return StudyFile(command, keys, as_json(list(scenarios)))


def _survives_as_text(declared: Option, value: Any) -> bool:
    """Whether a mapping comes back from NAME=VALUE as it is. A solver's True, for one, does not."""
    if not isinstance(declared.kind, Pairs) or not value:
        return True
    return bool(declared.kind.from_flag([f"{k}={v}" for k, v in value.items()]) == value)


def _as_written(declared: Option, value: Any) -> Any:
    if declared.name == "contingencies":
        return NewFile("contingencies.txt", "".join(f"{outages}\n" for outages in value))
    if declared.kind.written_as == list[Path]:
        return [Path(file) for file in value]
    return Path(value) if declared.kind.written_as is Path else plain(value)


def write_study(folder: Path, study: StudyFile) -> None:
    """Write a study file, and beside it a copy of its inputs, so that the folder can be moved."""
    options = {key: _portable(value, folder, key) for key, value in study.options.items()}
    top: dict[str, Any] = {"format_version": FORMAT_VERSION, "command": study.command}
    top |= {key: options.pop(key) for key in ("case", "events") if key in options}
    top["options"] = options
    if study.scenarios:
        top["scenarios"] = study.scenarios
    write_text(folder / NAME, f"# To repeat this study: gridfall run {NAME}\n{tomli_w.dumps(top)}")


def _portable(value: Any, folder: Path, key: str) -> Any:
    """Put any file that a value names into the folder, and return the value for the study file."""
    if isinstance(value, list):
        return [_portable(item, folder, f"{key}-{n}") for n, item in enumerate(value, 1)]
    if isinstance(value, NewFile):
        write_text(folder / "inputs" / key / value.name, value.text)
        return f"inputs/{key}/{value.name}"
    if not isinstance(value, Path):
        return value
    sources = members(value) if value.is_dir() else [value]
    are_files = all(map(Path.is_file, sources))  # A pipe cannot be read again.
    if not are_files or sum(source.stat().st_size for source in sources) > _MOST_COPIED_BYTES:
        return str(value.absolute())
    if value.is_dir():
        copy = Path("inputs", key, value.resolve().name)  # The name stays, since a case goes by it.
        _copy_into(folder / copy, sources)
        for earlier in members(folder / copy):
            if value / earlier.name not in sources:  # It would be read as part of the case.
                earlier.unlink()
        return copy.as_posix()
    _copy_into(folder / "inputs" / key, sources)
    return f"inputs/{key}/{value.name}"


def _copy_into(folder: Path, sources: list[Path]) -> None:
    for source in sources:
        target = folder / source.name
        if not (target.exists() and source.samefile(target)):
            with replacing(target) as temporary:
                shutil.copyfile(source, temporary)
