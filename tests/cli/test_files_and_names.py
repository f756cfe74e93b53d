"""An output has the format of its name, text stays text, and odd characters in an instance are named."""

import csv
import io
from pathlib import Path

import openpyxl
import pytest

import adtopt
from adtopt.examples import path_of

LED = path_of("led-step-stress")
LAB = """problem = "campaign"
[[chambers]]
name = "Oven"
unit = "degC"
[[tests]]
name = "Lamp"
file = "led.toml"
"""


@pytest.fixture
def lab(run):
    def written(text=LAB, encoding="utf-8"):
        Path("led.toml").write_bytes(LED.read_bytes())
        Path("lab.toml").write_text(text, encoding=encoding)
        return "lab.toml"

    return written


def test_a_table_has_the_format_of_its_name(run, lab):
    campaign = lab(LAB.replace("Oven", "=2+2"))
    for name in ("y.csv", "y.tsv", "y.XLSX", "y.out"):
        assert run("solve", campaign, "--csv", name).status == 0
    commas, tabs = (
        list(csv.reader(io.StringIO(Path(n).read_text()), delimiter=s))
        for n, s in (("y.csv", ","), ("y.tsv", "\t"))
    )
    assert commas == tabs and Path("y.out").read_text() == Path("y.csv").read_text()
    header, row = openpyxl.load_workbook(io.BytesIO(Path("y.XLSX").read_bytes())).active.rows
    assert [cell.value for cell in header] == commas[0]
    assert (row[0].value, row[0].data_type) == ("=2+2", "s") and row[4].value == float(commas[1][4])


@pytest.mark.parametrize(
    ("flag", "name", "cure"),
    [
        ("--csv", "y.xls", ".csv"),
        ("--csv", "y.json", ".csv"),
        ("--output", "y.csv", ".json"),
        ("--report", "y.pdf", ".html"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(run, flag, name, cure):
    ran = run("solve", LED, flag, name)
    assert ran.status == 2 and f"end the name in {cure}" in ran.err and not list(Path().iterdir())


def test_so_it_is_in_python(tmp_path):
    fitted = adtopt.fit(path_of("simulated-pilot"), relation="arrhenius", unit="degC", use=40, max=100)
    for write in (fitted.write_instance, lambda path: adtopt.write_report(fitted, path)):
        with pytest.raises(adtopt.InputError, match="cannot be written as .json"):
            write(tmp_path / "out.json")


@pytest.mark.parametrize("name", ["Oven;=2+2;", "a, b; -1+2", r"Oven\n@SUM(1)", r"x;\"=1\"", r"Oven\t+1"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_under_any_separator(run, lab, name, separator):
    assert run("solve", lab(LAB.replace("Oven", name)), "--readings", "r.csv", "--csv", "s.csv").status == 0
    for path in ("r.csv", "s.csv"):
        cells = [
            cell
            for row in csv.reader(io.StringIO(Path(path).read_text()), delimiter=separator)
            for cell in row
        ]
        assert len(cells) > 1 and not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


def test_an_assumed_encoding_is_named_for_each_file(run, lab):
    campaign = lab(LAB.replace("Oven", "Печь"), "cp1251")
    Path("led.toml").write_text(f"# 25 °C\n{LED.read_text()}", encoding="cp1252")
    first, second, *_ = run("solve", campaign, "--set", "tests[1].weight=2", "--json").json["warnings"]
    assert first.startswith("lab.toml is not UTF-8") and 'Windows-1252, which gives "Ïå÷ü"' in first
    assert second.startswith("led.toml is not UTF-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('problem = "', 'problem =\u00a0"', "U+00A0 no-break space"),
        ('"Oven"', "“Oven”", "U+201C left double quotation mark"),
        ('"campaign"', '"campaign\u200b"', 'problem is "campaign<U+200B zero width space>"'),
    ],
)
def test_a_character_that_stops_a_file_is_named(run, lab, old, new, words):
    ran = run("solve", lab(LAB.replace(old, new)))
    assert ran.status == 2 and words in ran.err


def test_an_invisible_character_that_makes_a_lab_infeasible_is_named(run, lab):
    ran = run("solve", lab(LAB.replace("degC", "degC\u200b")))
    assert ran.status == 1 and "invisible character in line 4, U+200B" in ran.out


def test_a_unit_that_is_only_spelt_differently_is_named(run, lab):
    humid = 'changes = { "stress.unit" = "%RH" }\n'
    ran = run("solve", lab(LAB.replace("degC", "% rh") + humid))
    assert ran.status == 1 and 'the unit "% rh", which does not match the "%RH"' in ran.out
