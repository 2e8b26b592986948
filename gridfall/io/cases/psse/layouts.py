"""The order of a RAW file's sections, and of each record's fields, by version.

A layout ends at the last field that is used.
"""

from functools import cache

from gridfall.io.cases.psse.records import Layout, layout_of

VERSIONS = (*range(23, 27), *range(29, 36))

_LATE = "impcor ntermdc msline zone iatrans owner facts"
# Here and in ONE_LINE, an entry holds from its version up to the next entry's.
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
ONE_LINE = {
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
    "indmach": {
        33: "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset "
        "hconst aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3"
    },
}

HEADER = layout_of("ic sbase rev")
CORRECTION_POINT = layout_of("tap refact imfact", "itable")
GNE = layout_of("name model")

# The parts of a multi-terminal line and of a substation. Each ends with its parent's line.
MULTI_TERMINAL = layout_of("name nconv ndcbs ndcln mdc vconv vcmod vconvn")
DC_CONVERTER = layout_of(
    "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod", "name"
)
DC_BUS = layout_of("idc ib area zone dcname idc2 rgrnd", "name")
DC_LINK = layout_of("idc jdc dcckt met rdc", "name")
OLD_DC_LINK = layout_of("idc jdc dcckt rdc", "name")  # through version 30
SUBSTATION = layout_of("isub name lati long")
NODE = layout_of("inode name ibus stat vm va", "isub")
NODE_SWITCH = layout_of("inode jnode swdid name type stat nstat xpu rate1 rate2 rate3", "isub")
TERMINAL = layout_of("ibus inode type eqid", "isub")
BRANCH_TERMINALS = {
    "B": layout_of("ibus inode type jbus eqid", "isub"),
    "2": layout_of("ibus inode type jbus eqid", "isub"),
    "3": layout_of("ibus inode type jbus kbus eqid", "isub"),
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
def one_line(section: str, version: int) -> Layout:
    """Return the layout of a section whose records have one line each."""
    return layout_of(_in_force(ONE_LINE[section], version))


@cache
def transformer(version: int, windings: int) -> Layout:
    """Return the layout of a transformer: two lines, and one for each winding."""
    rates = " ".join(f"wdg#rate{n}" for n in range(1, 13 if version >= 34 else 4))
    node = "node#" if version >= 35 else ""
    winding = f"windv# nomv# ang# {rates} cod# cont# {node} rma# rmi# vma# vmi# ntp# tab#"
    lines = [winding.replace("#", str(n)) for n in range(1, windings + 1)]
    if windings == 2:
        lines[1] = "windv2 nomv2"
    return layout_of(
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *lines,
    )


def two_terminal(version: int) -> Layout:
    """Return the layout of a line-commutated link: the line, its rectifier and its inverter."""
    node = "nd#" if version >= 35 else ""
    converter = (
        f"ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# {node} if# it# id# xcap#"
    )
    line = "name mdc rdc setvl vschd vcmod rcomp"
    return layout_of(line, converter.replace("#", "r"), converter.replace("#", "i"))


def voltage_source(version: int) -> Layout:
    """Return the layout of a VSC link: the line and its two converters."""
    node = "nreg#" if version >= 35 else ""
    converter = (
        "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# "
        f"vsreg# {node} rmpct#"
    )
    return layout_of("name mdc rdc", converter.replace("#", "1"), converter.replace("#", "2"))


def _in_force(by_first_version: dict[int, str], version: int) -> str:
    return by_first_version[max(first for first in by_first_version if first <= version)]
