"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import re
import warnings
import zipfile
from datetime import date, time, timedelta
from pathlib import Path

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes

UNPACKED_BYTES = 300_000_000
_MOST_CELLS = 20_000_000
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    """Return whether a file is an .xlsx workbook, whatever its name."""
    start = first_bytes(path, 4)
    if start == _OLD_EXCEL_SIGNATURE:
        raise InputError(
            f"{path}: this is an old .xls workbook, or one with a password. "
            "Save it as .xlsx or CSV, without a password."
        )
    if start != b"PK\3\4":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InputError(f"{path}: not a text file, nor a whole .xlsx workbook") from None
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", member.filename) for member in members):
        return False
    size = sum(member.file_size for member in members)
    limits.refuse_above(UNPACKED_BYTES, size, f"{path}, bytes unpacked", "Save one sheet as CSV.")
    return True


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    """Return the rows of each visible sheet. A formula gives the value that was last saved."""
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) + 1
                    limits.refuse_above(
                        _MOST_CELLS, cells, f"{path}, cells", "Save one sheet as CSV."
                    )
                    rows.append([cell_text(value) for value in row])
                sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises almost anything
        raise InputError(f"{path}: the workbook cannot be read ({error}). Save it again.") from None
    return sheets


def cell_text(value: object) -> str:
    """Return a typed value as text that can be read in only one way."""
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        has_three_decimals = text[-4:-3] == "."
        return text + "0" if has_three_decimals else text  # 1.234 could pass for a thousand
    return "" if value is None else str(value).replace("\xa0", " ").strip()
