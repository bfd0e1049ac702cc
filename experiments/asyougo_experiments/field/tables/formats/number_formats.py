"""The units that a workbook's cells show through their number formats, as in `0.00" km"`."""

import re
import struct
import zipfile
from collections import defaultdict
from xml.etree import ElementTree
from xml.parsers import expat

from asyougo_experiments.field.tables import cells
from asyougo_gym import InputError

Unit = tuple[str, float]
"""The word shown, and what the number is divided by to be shown."""
Units = dict[int, dict[int, Unit]]
"""By row and then column, from 0."""

_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|(General|.)', re.I)
_WORD = re.compile(r"[\s(\[]*([^\W\d_]{1,20})[\s.)\]]*")
_NUMBER, _RK, _FORMULA, _MULRK, _XF, _FORMAT, _BOF, _EOF = 515, 638, 6, 189, 224, 1054, 2057, 10


def _unit(code: str) -> Unit | None:
    """The unit in a format's first section. That of decibels changes nothing."""
    text, digits = "", ""
    for *literal, sign in _TOKEN.findall(code):
        if sign == ";":
            break
        text += "".join(literal) + sign * (sign in "kKкм米")  # these may go unquoted
        digits += sign.strip()
    word = _WORD.fullmatch(text)
    if not word or word[1].lower() in cells.DECIBELS or not re.search("[0#?]|eneral", digits):
        return None
    return word[1], 1000.0 ** (len(digits) - len(digits.rstrip(",")))


def in_archive(archive: zipfile.ZipFile) -> dict[int, Units]:
    """The units of each sheet, by its number from 0."""
    names = set(archive.namelist())
    if "content.xml" in names:
        return _in_ods(archive)
    if "xl/styles.xml" not in names:
        return {}

    def elements(part: str, path: str) -> list[dict[str, str]]:
        found = ElementTree.fromstring(archive.read(f"xl/{part}")).iterfind(path)
        return [{key.rpartition("}")[2]: text for key, text in e.items()} for e in found]

    codes = elements("styles.xml", "{*}numFmts/*")
    units = {each["numFmtId"]: _unit(each.get("formatCode", "")) for each in codes}
    formats = [
        units.get(each.get("numFmtId", "")) for each in elements("styles.xml", "{*}cellXfs/*")
    ]
    if not (styles := {str(k): unit for k, unit in enumerate(formats) if unit}):
        return {}
    parts = {each["Id"]: each["Target"] for each in elements("_rels/workbook.xml.rels", "*")}
    sheets = [parts[each["id"]] for each in elements("workbook.xml", "{*}sheets/*")]
    return {
        k: _in_xlsx_sheet(archive.read(part[1:] if part[0] == "/" else f"xl/{part}"), styles)
        for k, part in enumerate(sheets)
    }


def _in_xlsx_sheet(xml: bytes, styles: dict[str, Unit]) -> Units:
    found: Units = defaultdict(dict)
    row = column = -1

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "c" or tag.endswith(":c"):
            letters = given.get("r", "").rstrip("0123456789")
            column = -1 if letters else column + 1
            for letter in letters:
                column = 26 * (column + 1) + ord(letter.upper()) - ord("A")
            if unit := styles.get(given.get("s", "0")):
                found[row][column] = unit
        elif tag == "row" or tag.endswith(":row"):
            row, column = int(given.get("r", row + 2)) - 1, -1

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(xml, True)
    return found


def _in_ods(archive: zipfile.ZipFile) -> dict[int, Units]:
    """Here each cell holds the text that it shows."""
    xml = archive.read("content.xml")
    if not re.search(rb'value="[^>]*>\s*<text:p>[^<]*(<text:s/>)?[^<\d]*[^<\d%\s]</text:p>', xml):
        return {}
    found: dict[int, Units] = {}
    row = column = height = 0
    cell: dict[str, str] = {}
    shown: list[str] = []

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal row, column, height, cell
        if tag == "table:table":
            found[len(found)], row, height = defaultdict(dict), 0, 0
        elif tag == "table:table-row":
            row, column, height = row + height, 0, int(given.get("table:number-rows-repeated", 1))
        elif tag.endswith("table-cell"):
            cell = given
        elif tag == "text:p":
            shown.clear()

    def end(tag: str) -> None:
        nonlocal column
        if not tag.endswith("table-cell"):
            return
        width = int(cell.get("table:number-columns-repeated", 1))
        number, word = cells.quantity("".join(shown))
        if word.isalpha() and cell.get("office:value-type") == "float":
            value = abs(float(cell["office:value"]))
            unit = word, 1000.0 if value > 1 and value > 100 * abs(number) else 1.0
            for each in range(row, row + height):
                found[len(found) - 1][each] |= dict.fromkeys(range(column, column + width), unit)
        column += width
        shown.clear()

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = shown.append
    parser.Parse(xml, True)
    return found


def in_xls(data: bytes) -> dict[int, Units]:
    """The units of each sheet, by its number from 0.

    Args:
        data: An xls file. Its records are followed as long as they lie in one piece.
    """
    at = data.find(b"\x09\x08\x10\x00\x00\x06\x05\x00")
    formats: dict[int, Unit | None] = {}
    styles: list[Unit | None] = []
    found: dict[int, Units] = defaultdict(lambda: defaultdict(dict))
    sheet, depth, sheets = -2, 0, 0
    while 0 <= at <= len(data) - 4:
        kind, size = struct.unpack_from("<HH", data, at)
        body, at = data[at + 4 : at + 4 + size], at + 4 + size
        if size > 8224 or len(body) < size:
            break
        sheets += kind == 133
        if kind == _BOF:
            sheet, depth = sheet + (depth == 0), depth + 1
        elif kind == _EOF:
            depth -= 1
            if not depth and (sheet + 1 == sheets or not any(styles)):
                return found
        elif kind == _FORMAT and size > 5:
            code = body[5:].decode("utf-16-le" if body[4] & 1 else "latin-1", "replace")
            formats[int.from_bytes(body[:2], "little")] = _unit(code)
        elif kind == _XF:
            styles.append(formats.get(int.from_bytes(body[2:4], "little")))
        elif kind in (_NUMBER, _RK, _FORMULA, _MULRK) and size >= 10 and depth == 1:
            row, first = struct.unpack_from("<HH", body)
            for k in range((size - 6) // 6 if kind == _MULRK else 1):
                (style,) = struct.unpack_from("<H", body, 4 + 6 * k)
                if style < len(styles) and (unit := styles[style]):
                    found[sheet][row][first + k] = unit
    if any(formats.values()):
        raise InputError("The units in its number formats cannot be read. Save it as xlsx or ods.")
    return {}
