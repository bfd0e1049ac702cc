"""Workbooks: xlsx, xls and ods."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from asyougo_experiments.field.tables.cells import unmistakable
from asyougo_experiments.field.tables.formats import number_formats
from asyougo_experiments.field.tables.formats.number_formats import Units
from asyougo_experiments.field.tables.formats.sheet import OtherFormatError, Sheet
from asyougo_gym import InputError
from asyougo_gym.errors import brief

SAVE_AGAIN = "Save it as CSV, xlsx, xls or ods."


def read(data: bytes, take: Callable[[int], None]) -> list[Sheet]:
    """A workbook's sheets. A number carries the unit that its format shows.

    Args:
        data: The file.
        take: Is told how many bytes unpacking adds, and refuses too many.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive:
            take(max(sum(member.file_size for member in archive.infolist()) - len(data), 0))
            if damaged := archive.testzip():  # which also proves the sizes that it declares
                raise zipfile.BadZipFile(f"{damaged} is damaged")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        units = number_formats.in_archive(archive) if archive else number_formats.in_xls(data)
        return [
            Sheet(each.name, _spelt(each, units.get(k, {}), archive))
            for k, each in enumerate(sheets)
        ]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        known = CalamineError, zipfile.BadZipFile, zlib.error
        cause = f" ({error})" if isinstance(error, known) else ""
        raise OtherFormatError(
            f"It is no workbook that can be opened{cause}. {SAVE_AGAIN}"
        ) from None


def _values(sheet: Any, archive: zipfile.ZipFile | None) -> Any:
    """A time that is out of range spoils a whole sheet, so xlsx is read again with no formats."""
    from python_calamine import CalamineWorkbook

    try:
        return sheet.to_python(skip_empty_area=False)
    except KeyboardInterrupt:
        raise
    except BaseException:
        if not archive or "xl/styles.xml" not in archive.namelist():
            raise InputError(
                f"A cell of the sheet {brief(sheet.name)} cannot be converted, such as a time "
                "that is out of range. Give it the format General, or save the sheet as CSV."
            ) from None
    with zipfile.ZipFile(plain := io.BytesIO(), "w") as copy:
        for name in set(archive.namelist()) - {"xl/styles.xml"}:
            copy.writestr(name, archive.read(name))
    plain.seek(0)
    return _values(CalamineWorkbook.from_filelike(plain).get_sheet_by_name(sheet.name), None)


def _spelt(sheet: Any, units: Units, archive: zipfile.ZipFile | None) -> Iterator[list[str]]:
    for number, row in enumerate(_values(sheet, archive)):
        text = [_number_text(cell) if type(cell) is float else str(cell) for cell in row]
        for column, (unit, divisor) in units.get(number, {}).items():
            if column < len(row) and type(row[column]) in (float, int):
                text[column] = f"{_number_text(row[column] / divisor)} {unit}"
        yield text


def _number_text(number: float) -> str:
    return unmistakable(repr(number).removesuffix(".0"))
