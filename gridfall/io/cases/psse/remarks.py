"""Warnings for data that is not used, and that does not change the stored operating point."""

from collections.abc import Iterator

from gridfall.io.cases.psse.layouts import identity
from gridfall.io.cases.psse.records import Record, Records
from gridfall.wording import some

_WINDINGS = (1, 2, 3)


def remarks(records: Records) -> Iterator[str]:
    """Yield the warnings, those first that matter most."""
    if repeated := [record.place for record in _repeated(records)]:
        yield (
            f"{some(repeated, 1)}: a record repeats the buses and ID of an earlier one; both are "
            "kept, where PSS/E would keep the last"
        )
    if held := _counted(_controls(records)):
        yield f"these stay at their stored setting: {held}"
    if count := len(records["msline"]):
        yield f"the sections of {count:,} multi-section lines trip on their own, not together"
    if unused := _counted(_unused(records)):
        yield f"not used: {unused}"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count)


def _repeated(records: Records) -> Iterator[Record]:
    for section in ("load", "generator", "acline", "transformer"):
        seen = set()
        for record in records[section]:
            key = identity(record, section)
            if key in seen:
                yield record
            seen.add(key)


def _controls(records: Records) -> dict[str, int]:
    transformers = [each for each in records["transformer"] if each.in_service]
    automatic = sum(any(each.number(f"cod{n}") > 0 for n in _WINDINGS) for each in transformers)
    shunts = [each for each in records["swshunt"] if each.in_service]
    return {
        "tap changers and phase shifters": automatic + len(records["adjustment"]),
        "switched shunts": sum(each.integer("modsw", 1) != 0 for each in shunts),
    }


def _unused(records: Records) -> dict[str, int]:
    further = [f"rate{n}" for n in range(4, 13)]
    of_windings = [f"wdg{n}{name}" for n in _WINDINGS for name in further]
    further_ratings = _having(records["acline"] + records["sysswd"], *further)
    further_ratings += _having(records["transformer"], *of_windings)
    return {
        "areas' interchange schedules": _having(records["area"], "pdes"),
        "units' built-in step-up transformers": _having(records["generator"], "rt", "xt"),
        "ratings past the third": further_ratings,
        "emergency voltage limits": sum(map(_has_emergency_band, records["bus"])),
        "ratings of substations' switches": _having(records["subswd"], "rate1"),
        "substations' coordinates": _having(records["sub"], "lati", "long"),
        "inter-area transfers": len(records["iatrans"]),
        "owners": len(records["owner"]),
    }


def _has_emergency_band(bus: Record) -> bool:
    band = bus.number("evhi", 1.1), bus.number("evlo", 0.9)
    return band not in ((1.1, 0.9), (bus.number("nvhi"), bus.number("nvlo")))


def _having(records: list[Record], *names: str) -> int:
    """How many have a value other than 0 in one of these fields."""
    present = [name for name in names if records and name in records[0].layout]
    return sum(any(record.number(name) for name in present) for record in records)
