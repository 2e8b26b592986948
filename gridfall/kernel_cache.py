"""Numba's cache of compiled kernels, keyed on all the sources that a kernel is built from.

Numba looks only at the file that defines a kernel, yet it compiles in the kernels and constants
of other files. After an upgrade that changes one of those, its own cache would run the old code.

A kernel that is not in the cache takes seconds to compile, so that is logged, at the level INFO.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parent
# The project's one form of import: `from gridfall.a.b import c, d`, with or without brackets.
_IMPORT = re.compile(r"^from gridfall([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Keeps a kernel's machine code in files whose names hold the digest of its sources."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._kernel_name = f"{source.stem}.{function.__name__}"
        self._digest = sources_digest(source)
        # In the name, since numba unpickles an index, and the types in it, before it looks inside.
        file_name = f"{self._impl.filename_base}-{self._digest}"
        self._cache_file = IndexDataCacheFile(self.cache_path, file_name, self._digest)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the code, and remove what other sources left for the same kernel."""
        super().save_overload(signature, compiled)
        for path in Path(self.cache_path).glob(f"{self._kernel_name}-*.nb[ic]"):
            if self._digest not in path.name:
                with suppress(OSError):
                    path.unlink()


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Hears when numba starts to compile any function, which it does only after a cache miss."""

    def on_start(self, compiling: event.Event) -> None:
        """Log it, if the function is a kernel."""
        function = compiling.data["dispatcher"]
        if not function.py_func.__module__.startswith("gridfall."):
            return
        if function.stats.cache_path is None:
            how_often = "in every run, until NUMBA_CACHE_DIR names a folder that can be written to"
        else:
            how_often = "once for each install"
        logging.getLogger(__name__).info("compiling, %s; this can take a minute", how_often)

    def on_end(self, compiled: event.Event) -> None:
        """Do nothing: numba requires the method."""


event.register("numba:compile", _CompileNotice())


@cache
def sources_digest(source: Path) -> str:
    """A digest of a file and of every file of the package that it imports, at any remove."""
    found: set[Path] = set()
    new = {source}
    while new:
        found |= new
        new = {file for path in new for file in _imported_by(path)} - found
    return hashlib.sha256("".join(map(_text, sorted(found))).encode()).hexdigest()[:16]


@cache
def _imported_by(source: Path) -> list[Path]:
    files = []
    for module, names in _IMPORT.findall(_text(source)):
        place = _PACKAGE.joinpath(*module.split("."))
        if place.is_dir():  # Each name may be a module of that package.
            files += [place / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)]]
        else:
            files.append(place.with_suffix(".py"))
    return [file for file in files if file.is_file()]


@cache
def _text(source: Path) -> str:
    return source.read_text("utf-8")
