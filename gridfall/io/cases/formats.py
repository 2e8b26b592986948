"""The case formats that Gridfall reads: each one's name, how it is recognised, and its reader.

Finding a case, reading it and every message that lists formats follow from `FORMATS`. A reader is
named as "module:function" within `gridfall.io.cases`, and imported only when a case needs it.
"""

from typing import NamedTuple


class FileFormat(NamedTuple):
    """A format of one file. Its content tells it, or else its suffix."""

    name: str
    suffixes: str  # in lower case, with blanks between
    mark: str | None  # a regular expression that the file's first megabyte matches
    reader: str  # takes the file's Path and returns a Grid


class FolderFormat(NamedTuple):
    """A format of several files, in a folder or a zip."""

    name: str
    suffix: str  # of its files
    key_file: str  # a regular expression for the name of a file that every such case has
    mark: str | None  # a regular expression that this file's content matches
    reader: str  # takes a Bundle and the case's name, and returns a Grid


JSON_OBJECT = r"\A\s*+\{(?s:.*)"  # an opening brace, then anything
CIM_NAMESPACE = r"iec\.ch/TC57/(\d+/CIM-schema-cim|CIM)\d+"
# After any comments: IC, then SBASE with a decimal point or with the version after it.
_RAW_HEADER = r"\A\s*+(@!.*\n)*+ *[01][, \t]++(\d+\.\d*[, \t]*(/|$)|[\d.]+[, \t]+[23]\d\b(?!\.))"
_MATPOWER_FIELD = r"^[ \t]*+\w++\.(baseMVA|bus)[ \t]*="
_PYPOWER_MATRIX = JSON_OBJECT + r'"(bus|branch)"\s*:\s*\[\s*\['
_POWERMODELS_KEY = JSON_OBJECT + '"(per_unit|br_x|bus_i|gen_bus)"'
_IIDM_SCHEMA = r"<(\w+:)?network\s[^>]*/schema/iidm/"

# Where a case fits several, the first counts.
FORMATS: list[FileFormat | FolderFormat] = [
    FileFormat("MATPOWER", ".m", _MATPOWER_FIELD, "matpower.reader:read_matpower"),
    FileFormat("MATLAB", ".mat", r"\AMATLAB \d\.\d MAT-file", "matpower.mat_files:read_mat"),
    FileFormat("PSS/E RAW", ".raw", _RAW_HEADER, "psse.reader:read_raw"),
    FileFormat("PSS/E RAWX", ".rawx", JSON_OBJECT + r'"caseid"\s*:', "psse.reader:read_rawx"),
    FileFormat("pandapower", ".json", JSON_OBJECT + '"pandapowerNet"', "find:read_json"),
    FileFormat("PYPOWER", ".json", _PYPOWER_MATRIX, "find:read_json"),
    FileFormat("PowerModels", "", _POWERMODELS_KEY, "exchange.powermodels:read_powermodels"),
    FileFormat("IEEE CDF", ".cdf .cf", r"(?i)^BUS DATA FOLLOWS", "exchange.ieee_cdf:read_cdf"),
    FileFormat("UCTE-DEF", ".uct .ucte", r"\A\s*+##C\b", "exchange.powsybl:read_ucte"),
    FileFormat("XIIDM", ".xiidm .iidm", _IIDM_SCHEMA, "exchange.powsybl:read_iidm"),
    FileFormat("JIIDM", ".jiidm", JSON_OBJECT + '"forecastDistance"', "exchange.powsybl:read_iidm"),
    FileFormat("CGMES", "", rf"\A\s*+<(?s:.*){CIM_NAMESPACE}", "exchange.powsybl:read_cgmes_file"),
    FolderFormat("PyPSA", ".csv", r"buses\.csv", None, "exchange.pypsa:read_pypsa"),
    FolderFormat("CGMES", ".xml", r"(?i).*\.xml", CIM_NAMESPACE, "exchange.powsybl:read_cgmes"),
]


def format_names() -> str:
    """The names of all formats, for a message."""
    return ", ".join(dict.fromkeys(each.name for each in FORMATS))


def folder_formats() -> list[FolderFormat]:
    """The formats of several files."""
    return [each for each in FORMATS if isinstance(each, FolderFormat)]
