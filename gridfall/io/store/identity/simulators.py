"""Identify a simulator by what it is: one of ours by its options, and any other by its code."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from typing import Any

from gridfall.errors import InputError
from gridfall.io.json import plain
from gridfall.io.store.identity.code import OpaqueError, read_code
from gridfall.io.store.identity.digests import changed_fields

# A simulator may count or cache as it runs, and is still the same one afterwards.
# This maps the digest that a run left it with to the one that it came with.
_DIGEST_BEFORE_RUN: dict[str, str] = {}


@dataclass(frozen=True)
class KnownSimulator:
    """What the store knows of a simulator's class, or of a function that makes one."""

    name: str  # for people to read
    options: Any = None  # the dataclass that is bound as `options`
    code: str | None = None  # the digest of a user's simulator; None for one of ours
    reads: frozenset[str] = frozenset()  # the attributes that a user's code names
    opaque: str = ""  # what it holds that cannot be read. Its `code` then matches no other
    binds_values: bool = False  # whether more than its name and options set it apart
    factory: Any = field(default=None, repr=False, compare=False)

    @property
    def identity(self) -> dict[str, Any]:
        """What two simulators share if they give the same cascades."""
        if self.code is not None:
            return {"code": self.code}
        changed = {} if self.options is None else changed_fields(self.options)
        return {"name": self.name, **plain(changed)}

    def note_end_of_run(self) -> None:
        """Remember the state that a run leaves it in as the same simulator."""
        if self.code is not None and self.factory is not None and not self.opaque:
            with suppress(OpaqueError):
                _DIGEST_BEFORE_RUN[read_code(self.factory).digest] = self.code

    def require_factory(self) -> Any:
        """Return the class or function that makes the simulator, to simulate once more."""
        if self.factory is None:
            raise InputError(
                f"a result loses your simulator {self.name} when it is copied or pickled: "
                "run the study again, which resumes if it has a folder"
            )
        return self.factory

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a user's code: results hold this, and must stay picklable whatever that is."""
        if self.code is None:
            return vars(self)
        return vars(self) | {"factory": None, "options": None}


def identify(factory: Any) -> KnownSimulator:
    """Describe a simulator's class, or any function from a grid to a simulator."""
    inner, arguments, keywords = factory, (), dict[str, Any]()
    if isinstance(factory, partial):
        inner, arguments, keywords = factory.func, factory.args, dict(factory.keywords)
    options = keywords.pop("options") if is_dataclass(keywords.get("options")) else None
    name = str(getattr(inner, "name", getattr(inner, "__name__", "own")))
    binds_values = bool(
        arguments or keywords or getattr(inner, "__closure__", None) or name in ("<lambda>", "own")
    )
    known = KnownSimulator(name, options, binds_values=binds_values, factory=factory)
    has_our_options = options is None or is_ours(type(options))
    if is_ours(inner) and has_our_options and not binds_values:
        return known
    try:
        code = read_code(factory)
    except OpaqueError as error:
        return replace(known, code=f"unknown-{uuid.uuid4().hex}", opaque=str(error))
    return replace(known, code=_DIGEST_BEFORE_RUN.get(code.digest, code.digest), reads=code.names)


def is_ours(kind: Any) -> bool:
    """Return whether this is a class of Gridfall's own."""
    return isinstance(kind, type) and kind.__module__.startswith("gridfall.")
