"""All that a program can rely on, a promise to a line. Run it to write surface.txt anew."""

import inspect
import re
from dataclasses import is_dataclass
from pathlib import Path

import gridfall
import gridfall.models
from gridfall.cli import main, registry

LISTED = Path(__file__).with_name("surface.txt")
DOCUMENTED = re.findall(
    r"`(\w+)", (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
)


def surface():
    for module in (gridfall, gridfall.models):
        for name in module.__all__:
            yield from _promises(f"{module.__name__}.{name}", getattr(module, name))
    for entry in (each.callback for each in main.app.registered_commands):
        keys = registry.COMMANDS[entry.__name__].keys
        yield f"gridfall {entry.__name__}: {' '.join(sorted(keys.values()))}".strip()
    yield f"study file: {' '.join(sorted(registry.COMMANDS['compare'].keys.values()))}"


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
