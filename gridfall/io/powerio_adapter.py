"""The one module that calls powerio, which parses MATPOWER and PSS/E text."""

import io
import re
from typing import Any, NamedTuple

import powerio

from gridfall.errors import InputError

_DC_LINE_KEYS = (
    "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
).split()


class Finding(NamedTuple):
    code: str
    message: str
    line: int | None


def parse(text: str, kind: str) -> tuple[Any, list[Finding]]:
    """The network, and what powerio has to say about it. Errors count rows from 1."""
    try:
        module = powerio.parse(io.StringIO(text), format=kind)
    except powerio.PowerIOError as error:
        message = re.sub(r"^[A-Z_.]+: ([\w/. ]+ read error: )?", "", str(error))
        raise InputError(
            re.sub(r"\b(row|branch|generator) (\d+)", lambda m: f"{m[1]} {int(m[2]) + 1}", message)
        ) from None
    data = text.encode()
    return module.value, [
        Finding(
            d.code, d.message, data.count(b"\n", 0, d.spans[0].byte_start) + 1 if d.spans else None
        )
        for d in module.diagnostics[:1000]
    ]


def dc_lines(network: Any) -> list[list[float]]:
    """As MATPOWER's rows."""
    lines = network.hvdc if network.n_hvdc else []
    return [[float(line[key]) for key in _DC_LINE_KEYS] for line in lines]
