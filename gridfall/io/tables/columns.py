"""Give columns their roles: as the user names them, or else by the usual spellings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from gridfall.errors import InputError
from gridfall.io.tables.names import key, without_decimal_zeros
from gridfall.io.tables.table import Table
from gridfall.io.tables.units import split_header
from gridfall.wording import listing

Spellings = Mapping[str, Sequence[str]]  # for each role, the headers that it may go by


def matches(headers: Mapping[int, str], spellings: Spellings) -> dict[str, list[int]]:
    """Return the columns that fit each role best. No column fits two roles.

    A header matches whole, or else without its unit, or else without its remarks too.
    """
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    keys = {place: _keys(header) for place, header in headers.items() if header}
    for closeness in range(3):
        by_key = defaultdict(list)
        for place, own in keys.items():
            if own[closeness] and place not in taken:
                by_key[own[closeness]].append(place)
        for role, names in spellings.items():
            for name in names:
                if role not in found and key(name) in by_key:
                    found[role] = by_key.pop(key(name))
                    taken.update(found[role])
    return found


def places_named(headers: Sequence[str], name: str) -> list[int]:
    """Return the columns that a user means by a name."""
    exact = [place for place, header in enumerate(headers) if header == name]
    return exact or matches(dict(enumerate(headers)), {name: [name]}).get(name, [])


def roles_among(
    headers: Sequence[str], spellings: Spellings, chosen: Mapping[str, str]
) -> set[str]:
    """Return the roles that a row of headers has, by their usual spellings or by the user's."""
    named = {role for role, name in chosen.items() if places_named(headers, name)}
    return named | set(matches(dict(enumerate(headers)), spellings))


def with_chosen(table: Table, chosen: Mapping[str, str]) -> Table:
    """Give roles to the columns that the user names."""
    for role, name in chosen.items():
        places = places_named(table.headers, name)
        if not places:
            raise missing_column(table, f"there is no column {name!r}")
        table = table.with_role(role, only_column(table, role, places))
    return table


def with_usual(table: Table, spellings: Spellings) -> Table:
    """Give the roles that are still open to the free columns with their usual headers."""
    wanted = {role: names for role, names in spellings.items() if role not in table}
    for role, places in matches(table.free, wanted).items():
        table = table.with_role(role, only_column(table, role, places))
    return table


def with_guess(table: Table, role: str, places: Sequence[int], what: str = "") -> Table:
    """Give a role to the one column that can have it, and say so."""
    place = only_column(table, role, places)
    name = repr(table.headers[place]) if table.headers[place] else f"column {place + 1}"
    table.note(f"{name} is taken as the {what or role}")
    return table.with_role(role, place)


def only_column(table: Table, role: str, places: Sequence[int]) -> int:
    """Return the only column, or the first of several equal ones. Others are refused."""
    first = places[0]
    if all(table.columns[place].equals(table.columns[first]) for place in places[1:]):
        return first
    headers = [table.headers[place] for place in places]
    if len(set(headers)) == 1:
        raise table.header_error(f"{len(headers)} columns are named {headers[0]!r}: keep one")
    raise table.header_error(
        f"the {role} may be any of {listing(headers)}. "
        f"For the first, {table.how_to_choose(role, headers[0])}"
    )


def filtered_rows(table: Table, filters: Mapping[str, str], what: str) -> tuple[Table, list[str]]:
    """Keep the rows that have one of the values `A|B` under each header.

    Returns
    -------
    table, notes
        A note for each filter counts the rows that it leaves out.
    """
    notes = []
    for header, values in filters.items():
        role = f"where {header}"
        table = with_chosen(table, {role: header})
        texts, which = table.distinct(role)
        wanted = {key(value) for value in (values, *values.split("|"))}
        kept = np.array([key(text) in wanted for text in texts], bool)[which]
        if len(table) and not kept.any():
            raise InputError(
                f"{table.path} has no {what} left: no row has {values!r} under {header!r}, "
                f"which holds {listing(texts)}"
            )
        notes.append(f"{np.sum(~kept):,} rows whose {header} is not {values} are left out")
        table = table.select(kept)
    return table, notes


def missing_column(table: Table, problem: str, advice: str = "") -> InputError:
    """Return an error that lists the headers between the problem and any advice."""
    message = f"{problem}. The headers are {listing(filter(None, table.headers), 40)}"
    return table.header_error(f"{message}: {advice}" if advice else message)


def _keys(text: str) -> tuple[str, str, str]:
    """A header's key when whole, without its unit, and without its remarks too."""
    text = without_decimal_zeros(text)
    header = split_header(text)
    return key(text), key(header.name + header.remark), key(header.name)
