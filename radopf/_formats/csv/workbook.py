"""An Excel workbook's sheet as CSV text. Formulas are not evaluated: their saved values count."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable

from radopf._errors import InputError, missing_extra
from radopf._formats.files import MAX_FILE_BYTES

# A title may stand above the header, within this many lines.
TITLE_LINES = 50


def as_text(data: bytes, is_column: Callable[[str], bool], source: str) -> str:
    """The one sheet that has a known heading or, if several have, the one that was open."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("xlsx", "reading a workbook") from None
    too_large = f"unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB"
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            raise InputError(too_large, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
            for sheet in sheets:
                sheet.reset_dimensions()  # the stated size is often wrong
                top = sheet.iter_rows(max_row=TITLE_LINES, values_only=True)
                if any(is_column(str(cell).strip()) for row in top for cell in row):
                    break
            writer = csv.writer(text := io.StringIO(), lineterminator="\n")
            for row in sheet.iter_rows(values_only=True):
                # The empty cell at the end shows the delimiter, even if there is one column.
                writer.writerow(
                    [
                        *(str(cell).replace("\n", " ") if cell is not None else "" for cell in row),
                        "",
                    ]
                )
                if text.tell() > MAX_FILE_BYTES:
                    raise InputError(too_large, source)
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise many kinds
        raise InputError(f"is not an .xlsx workbook, or is damaged: {error}", source) from None
    return text.getvalue()
