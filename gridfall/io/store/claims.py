"""Decide by its manifest whether a folder is a study's, and bring what it holds up to date."""

from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

from gridfall.errors import InputError
from gridfall.io.bundles import MANIFEST
from gridfall.io.files import write_text
from gridfall.io.json import dumps, plain
from gridfall.io.store import contents, corrections, format_1
from gridfall.io.store.identity.digests import fingerprint
from gridfall.io.store.identity.request import request_digest, request_in
from gridfall.io.store.identity.study import Study
from gridfall.io.store.study_files import StudyFile

FOLDER_VERSION = 2

# Why results are computed again, in words for the user.
_SAME_REQUEST = "the same command and files now give another grid or operating point"
_OTHER_PLAN = "the same dispatch now gets another mitigation"
_ONLY_NAMED = "an earlier Gridfall kept too little to tell which simulator they come from"

_NEWER = "was written by a newer Gridfall: upgrade to use it"

# The keys that tell no two results apart.
_WORDING = {"finding", "remedies", "message", "notes", "changes", "warnings", "iterations"}
_ROUND_OFF = 1e-6  # what the solvers' tolerances leave of a number


class Manifest(NamedTuple):
    """What a folder says of the study that it holds."""

    study: dict[str, Any]  # its identity
    revision: int  # of the last correction that its results have had
    request: str | None  # the digest of the command that asked for it; None from Python
    format_version: int = FOLDER_VERSION


def check_not_foreign(folder: Path) -> None:
    """Refuse a file, or a folder in which a study would overwrite what is not Gridfall's."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    in_use = contents.names_in_use(folder)
    if in_use and not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder} holds a {in_use[0]} that is not from this study: choose another folder"
        )


def claim(folder: Path, study: Study, request: StudyFile | None) -> None:
    """Make a locked folder this study's, or check that it already is.

    The manifest is written last, so a claim that is cut short is made again by the next run.
    """
    asked = None if request is None else request_digest(request)
    ours, stored = Manifest(study.identity, corrections.latest_revision(), asked), None
    if contents.names_in_use(folder):  # Otherwise any earlier study left nothing to keep.
        stored = _read_manifest(folder)
        if stored.revision > ours.revision:
            raise InputError(f"{folder} {_NEWER}")
        if study.formerly is not None and "result" in stored.study:
            study = study.formerly  # If it is the same result, the folder gets the new identity.
        if not (differing := _differences(folder, study, stored)):
            _bring_up_to_date(folder, study, stored)
            ours = ours._replace(request=asked or stored.request)
        elif reason := _why_superseded(folder, study, request, stored):
            contents.set_aside(folder, contents.checkpoints_in(folder), [reason])
        else:
            raise _refusal(folder, study, differing)
    if ours != stored:
        head = {"format_version": FOLDER_VERSION, "fingerprint": fingerprint(ours.study)}
        write_text(folder / MANIFEST, dumps(head | ours._asdict()))


def belongs_to(folder: Path, study: Study, request: StudyFile | None) -> bool:
    """Return whether a folder holds this study, without changing it."""
    try:
        stored = _read_manifest(folder)
    except InputError:
        return False
    return _is_same_request(request, stored) or not _differences(folder, study, stored)


def _read_manifest(folder: Path) -> Manifest:
    """Read a folder's manifest, of this format or an earlier one."""
    stored = contents.read_json(folder / MANIFEST)
    try:
        version = int(stored["format_version"])
        if version == 1:
            return Manifest(dict(stored["study"]), 0, request_in(folder), version)
        if version == FOLDER_VERSION:
            return Manifest(dict(stored["study"]), int(stored["revision"]), stored["request"])
    except (ValueError, KeyError, TypeError):
        version = 0
    if version > FOLDER_VERSION:
        raise InputError(f"{folder} {_NEWER}")
    raise InputError(f"{folder / MANIFEST} is damaged: choose another folder")


def _is_same_request(request: StudyFile | None, stored: Manifest) -> bool:
    return request is not None and stored.request == request_digest(request)


def _differences(folder: Path, study: Study, stored: Manifest) -> list[str]:
    """Return the keys of the identity in which a study differs from the folder's."""
    if study.command == "report" and "result" in stored.study:
        # A later release may add keys to the same result, or word it anew.
        is_same = stored.study["result"] == study.identity["result"]
        is_extended = _includes(study.facts["result"], contents.read_result(folder))
        return [] if is_same or is_extended else ["result"]
    if stored.format_version == 1:
        differing = format_1.differences(study, stored.study)
        return [key for key in differing if key not in study.serves_any]
    differing = study.differences(stored.study)
    if stored.revision < corrections.END_SHUNTS_SINCE:  # Its identity could not name them.
        return [key for key in differing if key != "line_shunts"]
    return differing


def _why_superseded(
    folder: Path, study: Study, request: StudyFile | None, stored: Manifest
) -> str | None:
    """Why a folder that differs is still this study's, with results that are out of date."""
    if stored.request is not None:
        return _SAME_REQUEST if _is_same_request(request, stored) else None
    old = contents.read_result(folder)
    if study.command == "report" and "result" in stored.study:
        # A report from Python is known by its result alone, which a correction changes.
        new = study.facts["result"]
        is_current = stored.revision == corrections.latest_revision()
        if is_current or not old or old.keys() - new.keys() - _WORDING:
            return None
        if "before" in old and _includes(new["before"], old["before"]):
            return _OTHER_PLAN
        return "; ".join(corrections.reasons_to_redo(study, old, stored.revision))
    if stored.format_version == 1:
        return format_1.why_it_differs(study, request, stored.study, is_finished=old is not None)
    return None


def _bring_up_to_date(folder: Path, study: Study, stored: Manifest) -> None:
    """Migrate the checkpoints, and set aside all that a correction has made stale."""
    stale = format_1.migrate(folder, study) if stored.format_version == 1 else []
    reasons = [_ONLY_NAMED] if stale else []
    if stored.revision < corrections.latest_revision():
        of_blocks = corrections.reasons_to_redo(study, None, stored.revision)
        for path in contents.checkpoints_in(folder):
            found = of_blocks
            if path.suffix == ".json":
                part = contents.read_json(path).get("part")
                found = corrections.reasons_to_redo(study, part, stored.revision)
            if found:
                stale.append(path)
                reasons += found
        if (result := contents.read_result(folder)) is not None:
            reasons += corrections.reasons_to_redo(study, result, stored.revision)
    if any(path.name.startswith("schedule-") for path in stale):  # A day's hours rest on it.
        stale = contents.checkpoints_in(folder)
    if reasons:
        contents.set_aside(folder, dict.fromkeys(stale), reasons)


def _refusal(folder: Path, study: Study, differing: list[str]) -> InputError:
    """Return the error that a study gets for a folder which holds another."""
    for role, simulator in study.simulators.items():
        if simulator.opaque and differing == [f"{role}.code"]:
            return InputError(
                f"{folder} cannot be resumed: the simulator {simulator.name} refers to "
                f"{simulator.opaque}, so Gridfall cannot tell that it is the same one. "
                "Create that in the simulator's __init__, or choose another folder"
            )
    names = dict.fromkeys(key.removesuffix(".code").removesuffix(".name") for key in differing)
    what = "command" if "command" in names else ", ".join(names)
    return InputError(f"{folder} holds another study (it differs in {what}): choose another folder")


def _includes(new: Any, old: Any) -> bool:
    """Whether new data has all the keys and values of the old, but for round-off and sentences."""
    new = plain(new)
    if isinstance(old, dict) and isinstance(new, dict):
        if not old:
            return not new
        return all(key in new and _includes(new[key], old[key]) for key in old.keys() - _WORDING)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_includes, new, old))
    if isinstance(old, float) and isinstance(new, float):
        return isclose(old, new, rel_tol=_ROUND_OFF, abs_tol=_ROUND_OFF)
    return bool(old == new)
