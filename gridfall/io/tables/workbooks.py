"""The cells of a workbook as text: xlsx, xlsb, xls or ods."""

import io
import re
import zipfile
from datetime import timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook

from gridfall.errors import InputError
from gridfall.io.files import MAX_FILE_BYTES

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the first bytes of each
_MOST_CELLS = 50_000_000  # Calamine keeps blank cells too, at 32 bytes each.
_FAR_COLUMN = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')  # of a filled cell, past column Z
_XLSX_ERROR = re.compile(rb' t="e"(?=[^<>]*>)')  # a cell's type
_ODS_ERROR = re.compile(rb'(?: office:string-value="")? calcext:value-type="error"')


def is_workbook(data: bytes) -> bool:
    """Return whether a file is a workbook, whatever its name: some `.xls` files are plain text."""
    return data.startswith((_ZIP, _XLS))


def hides_errors(data: bytes) -> bool:
    """Return whether a workbook is xls or xlsb, whose error cells cannot be told from blanks."""
    if data.startswith(_ZIP):
        return "xl/workbook.bin" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    return True


def read_workbook(data: bytes, path: Path) -> dict[str, list[list[str]]]:
    """Return each sheet's rows from its first, by the sheet's name."""
    try:
        if data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(archive)
            data = _with_errors_as_text(archive) or data
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {}
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheets[name] = [[_cell_text(cell) for cell in row] for row in rows]
        return sheets
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic of the Rust parser is no Exception.
        raise InputError(f"{path} is not a readable workbook: {error}") from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
        raise ValueError("it is a zip archive, so unpack it and give the table inside")
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to over {MAX_FILE_BYTES // 10**6} MB")


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Calamine gives an error cell as a blank, so it reads a copy in which they are text.

    None if the workbook has no error cell. A sheet that is too large to hold is refused on the way.
    """
    changed = {}
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            part, count = _XLSX_ERROR.subn(b' t="str"', archive.read(name))
            if _cells_spanned(part) > _MOST_CELLS:
                raise ValueError("a cell lies far outside the table, so delete it or save as CSV")
        elif name == "content.xml":
            part, count = _ODS_ERROR.subn(b"", archive.read(name))
        else:
            continue
        if count:
            changed[name] = part
    if not changed:
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(archive.namelist()):
            target.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue()


def _cells_spanned(sheet: bytes) -> int:
    """The rows times the columns of an xlsx sheet; 0 if it ends by column Z, and so always fits."""
    columns = set(_FAR_COLUMN.findall(sheet))
    if not columns:
        return 0
    width = 0
    for letter in max(columns, key=lambda letters: (len(letters), letters)):
        width = 26 * width + letter - ord("A") + 1
    return width * int(re.findall(rb'<c r="[A-Z]+(\d+)"[^>/]*>', sheet)[-1])


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, timedelta):  # as a sheet holds 24:00
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
