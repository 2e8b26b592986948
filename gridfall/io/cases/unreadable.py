"""Files that users may give as a case and that Gridfall does not read, with what to do instead."""

from typing import NamedTuple

from gridfall.io.cases.formats import JSON_OBJECT


class OtherFormat(NamedTuple):
    """A format that is recognised as a `FileFormat` is, only to be refused."""

    name: str  # as it follows "which is"
    suffixes: str
    mark: str | None
    advice: str  # what the user can do instead


_AS_RAW = "save the case as PSS/E RAW"
_FROM_POWERFACTORY = "export the case as CGMES or PSS/E RAW"
_AS_MATPOWER = "convert it to a MATPOWER case"
_AS_VERSION_2 = "convert it with MATPOWER's savecase(name, loadcase(name))"
_THE_RAW = "give the RAW file that it goes with"
_AS_DYNAMICS = f"{_THE_RAW}, and this one with --dynamics"
_AS_PARTICIPATION = f"{_THE_RAW}, and this one with --participation"
_FEEDERS = "Gridfall models balanced grids; export one as MATPOWER or PSS/E RAW"
_IF_PYPSA = "if it holds a PyPSA network, save that with export_to_csv_folder"
_IF_PANDAPOWER = "if it holds a pandapower network, save that with to_json"

_RETURNS_MATRICES = r"^[ \t]*+function *\[ *baseMVA\b"
_DYR_RECORD = r"\A\s*+\d++[ ,]++'[A-Z][A-Z0-9]{3,}+ *'[^/]*+/"
_AUX_SECTION = r"(?i)^(DATA *\w* *\( *\w+ *, *\[|(Bus|Branch|Gen) *\( *(Number|BusNum))"
_NETCDF_START = r"\A(CDF[\x01\x02\x05]|.HDF\n)"
_GO_KEY = JSON_OBJECT + '"(time_series_input|ac_line)"'

OTHER_FORMATS = (
    OtherFormat("a MATPOWER case of version 1", "", _RETURNS_MATRICES, _AS_VERSION_2),
    OtherFormat("Python code", ".py", None, "call it yourself, and pass the dict to load_case"),
    OtherFormat("a pickle", ".p .pkl .pickle", None, "save the network with to_json"),
    OtherFormat("a binary case of PSS/E or PSLF", ".sav", r"\AFuP_pHyS", _AS_RAW),
    OtherFormat("PSS/E dynamics data", ".dyr", _DYR_RECORD, _AS_DYNAMICS),
    OtherFormat("a list of contingencies", ".con", r"\A\s*+CONTINGENCY\s", _THE_RAW),
    OtherFormat("PSS/E data for optimal power flow", ".rop", None, _THE_RAW),
    OtherFormat("one of PSS/E's side files", ".inl", None, _AS_PARTICIPATION),
    OtherFormat("one of PSS/E's side files", ".mon .sub .seq .sld .snp .idv", None, _THE_RAW),
    OtherFormat("a PSLF case", ".epc", r"(?i)^bus data *\[ *\d+\]", _AS_RAW),
    OtherFormat("a PowerWorld auxiliary file", ".aux", _AUX_SECTION, _AS_RAW),
    OtherFormat("PSLF dynamics data", ".dyd", None, _AS_RAW),
    OtherFormat("a PowerWorld binary case", ".pwb", None, _AS_RAW),
    OtherFormat("a PowerWorld diagram", ".pwd", None, _AS_RAW),
    OtherFormat("a PowerFactory project", ".pfd .dz", None, _FROM_POWERFACTORY),
    OtherFormat("a PowerFactory DGS export", ".dgs", r"^\$\$General;", _FROM_POWERFACTORY),
    OtherFormat("a PSS SINCAL project", ".sin", None, _FROM_POWERFACTORY),
    OtherFormat("a NEPLAN project", ".nepprj", None, _FROM_POWERFACTORY),
    OtherFormat("PowSyBl's binary format", ".biidm", r"\ABinary IIDM", "save it as XIIDM"),
    OtherFormat("a GridCal or VeraGrid model", ".gridcal .veragrid", None, _AS_RAW),
    OtherFormat("an OpenDSS model", ".dss", r"(?i)^new +(object=)?\"?circuit\.", _FEEDERS),
    OtherFormat("a GridLAB-D model", ".glm", None, _FEEDERS),
    OtherFormat("GO Challenge 3 JSON", "", _GO_KEY, _AS_MATPOWER),
    OtherFormat("Egret JSON", "", JSON_OBJECT + r'"elements"\s*:\s*\{', _AS_MATPOWER),
    OtherFormat("a netCDF or HDF5 file", ".nc .h5 .hdf5", _NETCDF_START, _IF_PYPSA),
    OtherFormat("a spreadsheet", ".xlsx .xlsm .xls .ods", None, _IF_PANDAPOWER),
    OtherFormat("a table", ".csv .tsv .parquet", None, "of a PyPSA network, give the whole folder"),
    OtherFormat("a study file", ".toml", None, "give it to `gridfall run`"),
    OtherFormat("an archive", ".gz .tgz .bz2 .xz .zst .7z .rar .tar", None, "unpack it first"),
)
