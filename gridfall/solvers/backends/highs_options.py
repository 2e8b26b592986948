"""HiGHS's options, in the types that it wants."""

from collections.abc import Mapping
from typing import Any

import highspy

from gridfall.solvers.backends.switches import as_switch


def spelled_for_highs(options: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The options that HiGHS takes, and the others as NAME=VALUE."""
    taken, refused = {}, []
    for name, value in options.items():
        spellings = [each for each in _spellings(value) if _takes(name, each)]
        if spellings:
            taken[name] = spellings[0]
        else:
            refused.append(f"{name}={value!r}")
    return taken, refused


def release_threads(options: Mapping[str, Any]) -> None:
    """Call before a solve: HiGHS keeps the threads of its first, and refuses another number."""
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)


def _spellings(value: Any) -> list[Any]:
    spellings = [value]
    if isinstance(value, float) and value.is_integer():
        spellings.append(int(value))
    if (is_on := as_switch(value)) is not None:
        spellings.append("on" if is_on else "off")
    return spellings


def _takes(name: str, value: Any) -> bool:
    highs: Any = highspy.Highs()
    highs.silent()  # It prints what it refuses.
    try:
        return bool(highs.setOptionValue(name, value) == highspy.HighsStatus.kOk)
    except TypeError:
        return False
