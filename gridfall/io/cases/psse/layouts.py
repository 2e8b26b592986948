"""The order of a RAW file's sections, and of each record's fields, by version.

A layout ends at the last field that is used.
"""

from functools import cache

from gridfall.io.cases.psse.records import Layout, Record

VERSIONS = (*range(23, 27), *range(29, 36))

_LATE = "impcor ntermdc msline zone iatrans owner facts"
# Here and in FIELDS, an entry holds from its version up to the next entry's.
_SECTIONS = {
    23: f"bus generator acline adjustment area twotermdc swshunt {_LATE}",
    24: f"bus load generator acline adjustment area twotermdc swshunt {_LATE}",
    29: f"bus load generator acline transformer area twotermdc vscdc swshunt {_LATE}",
    31: f"bus load fixshunt generator acline transformer area twotermdc vscdc {_LATE} swshunt",
}
_SECTIONS[32] = _SECTIONS[31] + " gne"
_SECTIONS[33] = _SECTIONS[32] + " indmach"
_SECTIONS[34] = _SECTIONS[33].replace("acline", "acline sysswd") + " sub"

_RATES = " ".join(f"rate{n}" for n in range(1, 13))
_UNIT = "mbase zr zx rt xt gtap stat rmpct pt pb"
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_LOAD = "ibus loadid stat area zone pl ql ip iq yp yq"
_FACTS = "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner"
_CONVERTER = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic#"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
_DC_LINE = "name mdc rdc setvl vschd vcmod rcomp"


def _for_each(ends: str, line: str) -> str:
    """The same line for each end, with the end in place of #."""
    return " / ".join(line.replace("#", end) for end in ends)


# A slash starts the record's next line. A part of a correction table, a multi-terminal line or a
# substation has its parent's line as its last.
FIELDS = {
    "caseid": {23: "ic sbase rev"},
    "bus": {
        23: "ibus ide pl ql gl bl area vm va name baskv zone",
        24: "ibus name baskv ide gl bl area zone vm va",
        31: "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo",
    },
    "load": {24: _LOAD, 34: f"{_LOAD} owner scale intrpt dgenp dgenq dgenm"},
    "fixshunt": {31: "ibus shntid stat gl bl"},
    "generator": {
        23: f"ibus machid pg qg qt qb vs ireg {_UNIT} {_OWNERS} wmod wpf",
        35: f"ibus machid pg qg qt qb vs ireg nreg {_UNIT} baslod {_OWNERS} wmod wpf",
    },
    "acline": {
        23: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 ratio angle gi bi gj bj stat",
        29: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat",
        34: f"ibus jbus ckt rpu xpu bpu name {_RATES} gi bi gj bj stat",
    },
    "adjustment": {23: "ibus jbus ckt cont rma rmi vma vmi step tab"},
    "sysswd": {34: f"ibus jbus ckt xpu {_RATES} stat nstat met stype name"},
    "area": {23: "iarea isw pdes ptol arname"},
    "twotermdc": {
        23: f"{_DC_LINE} / " + _for_each("ri", f"{_CONVERTER} if# it# id# xcap#"),
        35: f"{_DC_LINE} / " + _for_each("ri", f"{_CONVERTER} nd# if# it# id# xcap#"),
    },
    "vscdc": {
        29: "name mdc rdc / " + _for_each("12", f"{_VSC} rmpct#"),
        35: "name mdc rdc / " + _for_each("12", f"{_VSC} nreg# rmpct#"),
    },
    "impcor": {23: "tap refact imfact / itable"},
    "ntermdc": {23: "name nconv ndcbs ndcln mdc vconv vcmod vconvn"},
    "ntermdcconv": {
        23: "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod / name"
    },
    "ntermdcbus": {23: "idc ib area zone dcname idc2 rgrnd / name"},
    "ntermdclink": {23: "idc jdc dcckt rdc / name", 31: "idc jdc dcckt met rdc / name"},
    "msline": {23: "ibus jbus mslid"},
    "zone": {23: "izone zoname"},
    "iatrans": {23: "arfrom arto trid ptran"},
    "owner": {23: "iowner owname"},
    "facts": {23: f"{_FACTS} set1 set2 vsref fcreg"},
    "swshunt": {
        23: "ibus modsw vswhi vswlo swreg binit",
        29: "ibus modsw vswhi vswlo swreg rmidnt binit",
        30: "ibus modsw vswhi vswlo swreg rmpct rmidnt binit",
        32: "ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit",
        35: "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit",
    },
    "gne": {32: "name model"},
    "indmach": {
        33: "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset "
        "hconst aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3"
    },
    "sub": {34: "isub name lati long"},
    "subnode": {34: "inode name ibus stat vm va / isub"},
    "subswd": {34: "inode jnode swdid name type stat nstat xpu rate1 rate2 rate3 / isub"},
}

# For each section: the type of its terminals in a substation, its ID's field, and its buses'.
EQUIPMENT = {
    "load": ("L", "loadid", ("ibus",)),
    "fixshunt": ("F", "shntid", ("ibus",)),
    "swshunt": ("S", "shntid", ("ibus",)),
    "generator": ("M", "machid", ("ibus",)),
    "indmach": ("I", "imid", ("ibus",)),
    "acline": ("B", "ckt", ("ibus", "jbus")),
    "sysswd": ("B", "ckt", ("ibus", "jbus")),
    "transformer": ("B", "ckt", ("ibus", "jbus", "kbus")),
    "twotermdc": ("D", "name", ("ipr", "ipi")),
    "vscdc": ("V", "name", ("ibus1", "ibus2")),
    "ntermdcconv": ("N", "name", ("ib",)),
    "facts": ("A", "name", ("ibus", "jbus")),
}


def sections(version: int) -> list[str]:
    """Return the sections in their order, without the solver settings that may come first."""
    return _in_force(_SECTIONS, version).split()


@cache
def layout(section: str, version: int) -> Layout:
    """Return the layout of a section's records. Transformers and terminals have several."""
    return _places(_in_force(FIELDS[section], version))


@cache
def transformer(version: int, windings: int) -> Layout:
    """Return the layout of a transformer: two lines, and one for each winding."""
    rates = " ".join(f"wdg#rate{n}" for n in range(1, 13 if version >= 34 else 4))
    node = "node#" if version >= 35 else ""
    winding = f"windv# nomv# ang# {rates} cod# cont# {node} rma# rmi# vma# vmi# ntp# tab#"
    first = f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod"
    impedances = "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"
    if windings == 2:
        return _places(f"{first} / {impedances} / {_for_each('1', winding)} / windv2 nomv2")
    return _places(f"{first} / {impedances} / {_for_each('123', winding)}")


@cache
def terminal(kind: str) -> Layout:
    """Return the layout of a substation's terminal of this type. A branch's has its other buses."""
    others = {"B": "jbus", "2": "jbus", "3": "jbus kbus"}.get(kind, "")
    return _places(f"ibus inode type {others} eqid / isub")


def identity(record: Record, section: str) -> tuple[frozenset[int], str]:
    """Return what tells a piece of equipment from the others of its section: its buses and ID."""
    _, name, ends = EQUIPMENT[section]
    return frozenset(abs(record.integer(end)) for end in ends), record.text(name, "1")


def _places(fields: str) -> Layout:
    return {
        name: (line, place)
        for line, names in enumerate(fields.split("/"))
        for place, name in enumerate(names.split())
    }


def _in_force(by_first_version: dict[int, str], version: int) -> str:
    return by_first_version[max(first for first in by_first_version if first <= version)]
