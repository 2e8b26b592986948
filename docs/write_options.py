"""Write options.md from the options' declarations. Run it after adding or changing an option."""

import inspect
from dataclasses import MISSING
from pathlib import Path
from pkgutil import resolve_name

from gridfall import options
from gridfall.cli.command import COMMANDS
from gridfall.cli.main import LISTED
from gridfall.options.commands import SHARED_OPTIONS
from gridfall.options.names import SIMULATORS

PAGE = Path(__file__).with_name("options.md")
BUILT_IN = [resolve_name(entry) for entry in SIMULATORS.values() if isinstance(entry, str)]
CLASSES = [
    options.GridOptions,
    options.DispatchOptions,
    options.SimulatorOptions,
    *(simulator.options_class for simulator in BUILT_IN if simulator.options_class),
    options.RiskOptions,
    options.MitigationOptions,
    options.DayOptions,
    options.Scenario,
    options.NewLine,
    options.LogOptions,
    options.FitOptions,
    options.RunOptions,
]
INTRODUCTION = """\
<!-- Written by `python docs/write_options.py`. Edit the declarations, not this page. -->
# Options

An option is a field of a class in Python, and a flag of the [commands](commands.md) that take that
class. Its key in a [study file](files.md#study-files) is the flag without its dashes. A share may
be [a percentage](commands.md#shares-lists-and-ranges). A mapping's flag is repeated, each time with
`NAME=VALUE`, and so is `--renewables`. Some
[defaults differ by command](commands.md#defaults-that-differ-by-command).

`DynamicOptions` and `AcOptions` have no flags: their fields are the keys of the file that
[`--settings`](cascades.md#dynamic) names. Those of `Scenario` and `NewLine` are the keys under a
study file's `[[scenarios]]`.
"""


def page() -> str:
    """Return the whole page."""
    return "\n".join([INTRODUCTION, *map(class_section, CLASSES), own_flags()])


def class_section(options_class) -> str:
    """Return a class's summary, the commands that take it, and the table of its options."""
    summary = inspect.getdoc(options_class).partition("\n\nParameters\n")[0]
    lines = [f"## {options_class.__name__}", "", summary, ""]
    takers = commands_taking(options_class)
    if takers:
        lines += [f"Commands: {takers}.", ""]
    rows = []
    for option in options_class.declared.values():
        flag = [flags(option)] if takers else []
        rows.append([f"`{option.name}`", *flag, default(option), option.values, option.help])
    headings = ["Field", "Flag"] if takers else ["Field"]
    return "\n".join([*lines, table([*headings, "Default", "Values", "Meaning"], rows)])


def commands_taking(options_class) -> str:
    """Return the commands that take a class, grouped by which of its flags they have."""
    declared = options_class.declared.values()
    groups: dict[str, list[str]] = {"": []}
    for command, shared in SHARED_OPTIONS.items():
        if not any(shared.options.get(option.name) is option for option in declared):
            continue
        has = [f"`{option.name}`" for option in declared if option.name in shared.options]
        lacks = [f"`{option.name}`" for option in declared if option.name not in shared.options]
        if not lacks:
            which = ""
        elif len(lacks) < len(has):
            which = f" (without {', '.join(lacks)})"
        else:
            which = f" (only {', '.join(has)})"
        groups.setdefault(which, []).append(f"`{command}`" if command in LISTED else "what-ifs")
    return "; ".join(", ".join(names) + which for which, names in groups.items() if names)


def own_flags() -> str:
    """Return the section on the flags that belong to one command."""
    rows = [
        [f"`{command}`", flags(option), default(option), option.values, option.help]
        for command in LISTED
        for option in COMMANDS[command].own.values()
        if option.flag.startswith("-")
    ]
    headings = ["Command", "Flag", "Default", "Values", "Meaning"]
    return f"## Flags of one command\n\n{table(headings, rows)}"


def flags(option) -> str:
    """Return an option's flag, or its two for on and off."""
    return ", ".join(f"`{flag}`" for flag in option.flag.split("/"))


def default(option) -> str:
    """Return an option's default as a user would write it."""
    value = option.default
    if value is MISSING:
        return "required"
    if value in (None, (), {}):
        return ""
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def table(headings: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table."""
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (headings, *rows)]
    lines.insert(1, " | ".join(["---"] * len(headings)))
    return "".join(f"| {line} |\n" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
