"""HiGHS's options, in the types that it wants."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import highspy

from gridfall.solvers.backends.spellings import Setting, spelled


def spelled_for_highs(options: Mapping[str, Any]) -> tuple[dict[str, Setting], list[str]]:
    """The options that HiGHS takes, and the others as NAME=VALUE."""
    taken, refused = {}, []
    for name, value in options.items():
        setting = spelled(value, "on", "off", partial(_takes, name))
        if setting is None:
            refused.append(f"{name}={value!r}")
        else:
            taken[name] = setting
    return taken, refused


def release_threads(options: Mapping[str, Any]) -> None:
    """Call before a solve: HiGHS keeps the threads of its first, and refuses another number."""
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)


def _takes(name: str, setting: Setting) -> bool:
    highs = highspy.Highs()
    highs.silent()  # It prints what it refuses.
    return bool(highs.setOptionValue(name, setting) == highspy.HighsStatus.kOk)
