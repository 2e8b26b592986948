"""Write small RAW files. The orders of sections are the format's, spelled out apart from ours."""

import gridfall as gf

_END = "impcor ntermdc msline zone iatrans owner facts"
_V31 = f"bus load fixshunt generator acline transformer area twotermdc vscdc {_END} swshunt"
_V34 = "system " + _V31.replace("acline", "acline sysswd") + " gne indmach sub"
ORDER = {
    23: f"bus generator acline adjustment area twotermdc swshunt {_END}",
    26: f"bus load generator acline adjustment area twotermdc swshunt {_END}",
    29: f"bus load generator acline transformer area twotermdc vscdc swshunt {_END}",
    30: f"bus load generator acline transformer area twotermdc vscdc swshunt {_END}",
    31: _V31,
    32: _V31 + " gne",
    33: _V31 + " gne indmach",
    34: _V34,
    35: _V34,
}
TWO_BUSES = {
    "bus": "1,'A',230,3\n2,'B',230,1",
    "load": "2,'1',1,1,1,100,20",
    "generator": "1,'1',100",
    "acline": "1,2,'1',0,0.1",
}


def raw_text(version=33, header=None, **sections):
    """Two buses and a line, but for the sections that are given. Terminators have no comment."""
    sections = TWO_BUSES | sections
    lines = [header or f"0, 100.0, {version}", "title", ""]
    for name in ORDER[version].split():
        lines += [*sections.get(name, "").splitlines(), "0"]
    return "\n".join([*lines, "Q", ""])


def load_text(folder, text, name="case.raw"):
    (folder / name).write_text(text)
    return gf.load_case(folder / name)


def load_raw(folder, version=33, **sections):
    return load_text(folder, raw_text(version, **sections))


def warns(grid, words):
    return any(words in warning for warning in grid.warnings)
