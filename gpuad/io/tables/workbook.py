"""The first table in an xlsx file."""

import re
import zipfile
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np

from gpuad.core.errors import InputError, import_extra
from gpuad.core.timegrid import require_size
from gpuad.io.tables.binary import reading_as, require_unpacked_size
from gpuad.io.tables.text import Row

MAX_SHEET_CELLS = 20_000_000
SCAN_BYTES = 2**22
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_workbook(path: Path, notices: list[str]) -> list[Row]:
    """The rows of the first visible sheet that holds a table."""
    openpyxl = import_extra("openpyxl", "formats")
    with reading_as("xlsx"), path.open("rb") as file:
        require_unpacked_size(path)
        with zipfile.ZipFile(path) as archive:
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/s")]
            uncomputed = {name: _scan(archive, name) for name in sheets}
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in visible:
                sheet.reset_dimensions()  # Some writers state them wrongly.
                rows, width = [], 0
                for line, values in enumerate(sheet.values, start=1):
                    width = max(width, len(values))
                    require_size(line, max(width, 1), MAX_SHEET_CELLS)
                    cells = [_cell_text(value) for value in values]
                    if any(cells):
                        rows.append((line, cells))
                if len(rows) > 1 and width > 1:
                    _note_formulas(uncomputed.get(sheet._worksheet_path, 0), len(rows), notices)
                    if len(visible) > 1:
                        notices.append(f"Read only the sheet {sheet.title!r}.")
                    return [(line, row + [""] * (width - len(row))) for line, row in rows]
    return []


def _scan(archive: zipfile.ZipFile, name: str) -> int:
    """Count a sheet's formulas that have no saved result, and refuse it soon if it is too large."""
    cells = formulas = 0
    with archive.open(name) as sheet:
        while block := sheet.read(SCAN_BYTES):
            cells += block.count(b"</c>")
            # A formula that gives empty text has the type "str".
            if b"</f>" in block:
                ends = (found.start() for found in _UNCOMPUTED.finditer(block))
                formulas += sum(
                    b't="str"' not in block[block.rfind(b"<c ", 0, end) : end] for end in ends
                )
            read = sheet.tell()
            if read > 8 * SCAN_BYTES or cells > MAX_SHEET_CELLS:
                expected = cells * archive.getinfo(name).file_size // read
                if max(cells, expected * 0.9) > MAX_SHEET_CELLS:
                    raise InputError(
                        f"a sheet has about {expected:,} cells, over the limit of "
                        f"{MAX_SHEET_CELLS:,}. Save it as CSV."
                    )
    return formulas


def _note_formulas(count: int, rows: int, notices: list[str]) -> None:
    cause = f"{count:,} formulas have no saved result"
    if count > max(1, rows / 10):
        raise InputError(f"{cause}. Open the file in a spreadsheet and save it again.")
    if count:
        notices.append(f"{cause}, and count as missing.")


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value % 1:
        # A fourth decimal shows that the point does not separate thousands.
        return np.format_float_positional(value, min_digits=4)
    if isinstance(value, datetime) and value.microsecond in (999_000, 1000):  # Rounding of days.
        value = (value + timedelta(milliseconds=1)).replace(microsecond=0)
    if isinstance(value, time):
        return value.isoformat()
    return "" if value is None else str(value).strip()
