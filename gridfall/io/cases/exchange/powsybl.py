"""CGMES, UCTE-DEF, XIIDM and JIIDM: the one module that calls PowSyBl's importers.

powerio reads these too, but it leaves out the impedance of boundary lines, and refuses CGMES
that PowSyBl itself writes.
"""

import io
import logging.handlers
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.bundles import Bundle
from gridfall.io.cases.exchange.iidm import IidmConverter
from gridfall.io.cases.formats import CIM_NAMESPACE
from gridfall.io.files import decode, read_text
from gridfall.wording import some

_MOST_REMARKS = 5  # kinds of the importer's remarks that are quoted
_HARMLESS = re.compile("Location of boundaries|Country enum|both Ratio and Phase Tap Changer")


def read_cgmes(bundle: Bundle, name: str) -> Grid:
    """Read the profiles of one model, with their boundary set."""
    profiles = {}
    for file, data in bundle.items():
        if file.lower().endswith(".xml"):
            text = _plain_xml(decode(data, Path(file)), file)
            if re.search(CIM_NAMESPACE, text):
                profiles[Path(file).stem + ".xml"] = text
    _check_profiles(profiles)
    try:
        network, remarks = _imported(profiles, "CGMES")
    except InputError as error:
        if "not found for BaseVoltage" not in str(error):
            raise
        raise InputError(
            f"{error}. Its boundary set may be missing: put the EQ_BD and TP_BD files beside it"
        ) from None
    # SSH gives the position that a regulating tap starts from, and SV the one where it settles.
    network.apply_solved_tap_position_and_section_count_values()
    if others := [file for file in bundle if Path(file).stem + ".xml" not in profiles]:
        remarks.append(f"files that are not CGMES are left out: {some(others)}")
    return IidmConverter(network, by_id=True).grid(name, remarks)


def read_cgmes_file(path: Path) -> Grid:
    """Read a CGMES model whose profiles are all in one file."""
    return read_cgmes({f"{path.stem}.xml": read_text(path).encode()}, path.stem)


def read_iidm(path: Path) -> Grid:
    """Read XIIDM or JIIDM."""
    text = read_text(path).lstrip()
    if text.startswith("{"):
        network, remarks = _imported({"case.jiidm": text}, "JIIDM")
    else:
        network, remarks = _imported({"case.xiidm": _plain_xml(text, path.name)}, "XIIDM")
    if re.search(r'[<:"](zipModel|exponentialModel)\b', text):
        remarks.insert(0, "loads that depend on voltage are taken as constant power")
    return IidmConverter(network).grid(path.stem, remarks)


def read_ucte(path: Path) -> Grid:
    """Read UCTE-DEF."""
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    if not any(line.startswith(("##L", "##T")) for line in lines):
        raise InputError("it has no ##L or ##T block, so it is cut short or is not UCTE-DEF")
    network, remarks = _imported({"case.uct": "\n".join(lines) + "\n"}, "UCTE-DEF")
    if any(line.startswith("##E") for line in lines[:-1]):
        remarks.append("the scheduled exchanges (##E) are not modelled")
    return IidmConverter(network).grid(path.stem, remarks)


def _plain_xml(text: str, name: str) -> str:
    """Return XML that is safe to parse, without the declaration of its former encoding."""
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError(f"{name} declares a DOCTYPE or entities, which are never expanded")
    return re.sub(r"\A\s*<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', text)


def _check_profiles(profiles: dict[str, str]) -> None:
    """Refuse what PowSyBl would read as a grid without load, or as one grid twice over."""
    for profile, mark in (
        ("equipment (EQ)", r"[:.]Terminal\.ConductingEquipment\b"),
        ("steady-state (SSH)", r":(EnergyConsumer|RotatingMachine|EquivalentInjection)\.p>"),
    ):
        if not any(re.search(mark, text) for text in profiles.values()):
            raise InputError(
                f"this CGMES model has no {profile} profile: give a folder or zip with its EQ, "
                "SSH and TP files and the boundary set"
            )
    file_of: dict[str, str] = {}
    for file, text in profiles.items():
        first_power = re.search(r":(EnergyConsumer|RotatingMachine)\.p>", text)
        if first_power:
            owners = re.findall(r'rdf:(?:about|ID)="#?([^"]*)"', text[: first_power.start()])
            if owners and file_of.setdefault(owners[-1], file) != file:
                raise InputError(
                    f"{file_of[owners[-1]]} and {file} are two states of one grid: "
                    "give one case at a time"
                )


def _imported(texts: dict[str, str], kind: str) -> tuple[Any, list[str]]:
    """Return PowSyBl's network, and what its importer warned of."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as files:
        for name, text in texts.items():
            files.writestr(name, text)
    try:
        with _collected_warnings():  # It warns of optional parts that are not needed here.
            import pypowsybl
    except ImportError:
        raise InputError(
            f"reading {kind} needs PowSyBl: run `pip install pypowsybl`, "
            "or install Gridfall with its extra, powsybl"
        ) from None
    with _collected_warnings() as records:
        try:
            network = pypowsybl.network.load_from_binary_buffer(archive)
        except pypowsybl.PyPowsyblError as error:
            cause = re.sub(r"\b(?:\w+\.)+\w+(?:Exception|Error): ", "", str(error))
            raise InputError(f"this is not valid {kind}: {' '.join(cause.split())}") from None
    if network.get_validation_level().name != "STEADY_STATE_HYPOTHESIS":
        raise InputError(
            "some loads, units or taps have no set point: export the case with its steady state"
        )
    return network, _summary([record.getMessage() for record in records])


@contextmanager
def _collected_warnings() -> Iterator[list[logging.LogRecord]]:
    """Gather the warnings of PowSyBl's logger in place of showing them."""
    logger = logging.getLogger("powsybl")
    handler = logging.handlers.BufferingHandler(sys.maxsize)
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _summary(messages: list[str]) -> list[str]:
    """Quote one message of each kind; those of elements that were dropped come first."""
    kinds: dict[str, list[str]] = {}
    for message in sorted(messages, key=lambda text: not re.search("(?i)ignor|invalid", text)):
        if _HARMLESS.search(message):
            continue
        words = [word for word in message.split() if word.isalpha()]
        # Messages of one kind start with the same words, but for their IDs and numbers.
        kinds.setdefault(" ".join(words[:4]), []).append(" ".join(message.split())[:200])
    groups = list(kinds.values())
    remarks = []
    for first, *alike in groups[:_MOST_REMARKS]:
        more = f" (and {len(alike)} like it)" if alike else ""
        remarks.append(f"PowSyBl's importer says: {first}{more}")
    if rest := sum(map(len, groups[_MOST_REMARKS:])):
        remarks.append(f"PowSyBl's importer has {rest} more remarks, which pypowsybl logs")
    return remarks
