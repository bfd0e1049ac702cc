"""One survey as xlsx, xls and ods, with units in its titles, sheets' names or number formats."""

import numpy as np
import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from asyougo_experiments.field.survey import fit_survey
from asyougo_gym import InputError

METRES = np.repeat([2.5, 10, 25, 100.5, 400, 1200], 3).tolist()
DBM = (-30 - 25 * np.log10(METRES) + np.random.default_rng(0).normal(0, 4, 18)).round(1).tolist()
ROWS = list(zip(METRES, DBM, strict=True))


def assert_same(path, rows=ROWS, **choices):
    survey = fit_survey(path, 14, **choices).survey
    read = sorted(zip(survey.distances_m, survey.levels_db, strict=True))
    np.testing.assert_allclose(read, sorted(rows))


def save_workbook(path, sheets):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell)
    else:
        book = opendocument.OpenDocumentSpreadsheet()
        for name, rows in sheets.items():
            book.spreadsheet.addElement(sheet := table.Table(name=name))
            for row in rows:
                sheet.addElement(line := table.TableRow())
                for cell in row:
                    text = {"valuetype": "string", "stringvalue": cell or ""}
                    kind = {"valuetype": "float", "value": cell} if type(cell) is float else text
                    line.addElement(table.TableCell(**kind))
    book.save(str(path))
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_workbooks(tmp_path, suffix):
    path = (tmp_path / "book").with_suffix(suffix)
    rows = [["Walk"], [None, "Distance (km)", "RSSI"], *([None, d / 1000, s] for d, s in ROWS)]
    assert_same(save_workbook(path, {"Notes": [["sunny"]], "Data": rows}))
    save_workbook(path, {"May": rows[:5], "June": rows})
    with pytest.raises(InputError, match="'May', 'June'"):
        fit_survey(path, 14)
    assert_same(path, sheet="june", distance=2)
    sheets = {f"{d} m": [["packet", "RSSI"]] for d in METRES}
    for number, (d, s) in enumerate(ROWS):
        sheets[f"{d} m"].append([float(number), s])
    assert_same(save_workbook(path, sheets))


def save_formatted(path, code, scale):
    rows = [(d / scale, s) for d, s in ROWS]
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        sheet = book.create_sheet("Data")
        sheet.append([None, "distance", "rssi"])
        for number, row in enumerate(rows, 2):
            sheet.append([None, *row])
            sheet.cell(number, 2).number_format = code
    else:
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=code)
        book.add_sheet("Notes")
        sheet = book.add_sheet("Data")
        for number, row in enumerate([("distance", "rssi"), *rows]):
            sheet.write(number, 1, row[0], style)
            sheet.write(number, 2, row[1])
    book.save(str(path))
    return path


@pytest.mark.parametrize("name", ["book.xlsx", "book.xls"])
def test_a_unit_in_a_number_format_counts(tmp_path, name):
    formats = {'0.00" km"': 1000, r"0\ \f\t;\-0": 0.3048, '0.0," km"': 1, "#,##0.0_);[Red]0": 1}
    for code, scale in (formats | {'General" km"': 1000, "0.0 [$km-409]": 1000}).items():
        assert_same(save_formatted(tmp_path / name, code, scale))
    with pytest.raises(InputError, match="furlongs"):
        fit_survey(save_formatted(tmp_path / name, '0" furlongs"', 201), 14)


def test_a_unit_shown_in_ods_counts(tmp_path):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := table.Table(name="Data"))
    sheet.addElement(header := table.TableRow())
    for title in ("distance", "rssi"):
        header.addElement(table.TableCell(valuetype="string", stringvalue=title))
    for d, s in ROWS:
        sheet.addElement(row := table.TableRow(numberrowsrepeated=2))
        for value, shown in ((d / 1000, f"{d / 1000:.1f} km"), (s, str(s))):
            row.addElement(cell := table.TableCell(valuetype="float", value=value))
            cell.addElement(text.P(text=shown))
    book.save(str(tmp_path / "book.ods"))
    assert_same(tmp_path / "book.ods", ROWS * 2)


@pytest.mark.parametrize("code", ["yyyy-mm-dd", "[h]:mm:ss", "h:mm"])
@pytest.mark.parametrize("value", [1.7e12, 3e6, -1e6, -7e5, 1e300, 2e9])
def test_a_date_out_of_range_does_not_spoil_the_sheet(tmp_path, capfd, code, value):
    book = openpyxl.Workbook()
    for row in [("distance", "rssi", "time"), *ROWS]:
        book.active.append(row)
    book.active.cell(2, 3, value).number_format = code
    book.save(tmp_path / "book.xlsx")
    assert_same(tmp_path / "book.xlsx")
    assert not capfd.readouterr().err
