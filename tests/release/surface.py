"""All that a program can rely on, a promise to a line. Run it to write surface.txt anew."""

import inspect
import re
from dataclasses import is_dataclass
from pathlib import Path

import gridfall
import gridfall.models
from gridfall.cli import main
from gridfall.cli.command import COMMANDS

LISTED = Path(__file__).with_name("surface.txt")
DOCUMENTED = re.findall(
    r"`(\w+)", (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
)


def surface():
    for module in (gridfall, gridfall.models):
        for name in module.__all__:
            yield from _promises(f"{module.__name__}.{name}", getattr(module, name))
    for name in main.LISTED:
        yield f"gridfall {name}: {_keys(name)}".strip()
    yield f"study file: {_keys('compare')}"


def _keys(command):
    return " ".join(sorted(option.key for option in COMMANDS[command].options.values()))


def _promises(name, thing):
    is_result = is_dataclass(thing) and not thing.__module__.startswith("gridfall.options")
    if is_result or (inspect.isclass(thing) and issubclass(thing, Exception | tuple)):
        fields = {*getattr(thing, "__annotations__", ()), *vars(thing)}
        documented = sorted(fields.intersection(DOCUMENTED))
        yield f"{name}: {' '.join(documented)}".strip()
    else:
        yield f"{name}({', '.join(map(_parameter, inspect.signature(thing).parameters.values()))})"


def _parameter(parameter):
    plain = isinstance(parameter.default, int | float | str | tuple | None)
    default = "" if parameter.default is parameter.empty else "=..."
    return parameter.name + (f"={parameter.default!r}" if plain else default)


if __name__ == "__main__":
    LISTED.write_text("\n".join(surface()) + "\n")
