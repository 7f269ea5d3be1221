"""Files as editors and spreadsheets save them give what the clean file gives."""

import re

import pytest

from foodsweep import InputError, read_web
from foodsweep.readers.tables.table import parse_number
from foodsweep.readers.text import decode
from tests.readers.samples import ECOPATH_FILES, EXAMPLES, FLUX_FILES, assert_same, write


def example(*names):
    return {name: (EXAMPLES / name).read_text() for name in names}


TABLES = {
    "edge list": example("pond.csv"),
    "matrix": example("meadow.csv"),
    "flux tables": example("soil_links.csv", "soil_nodes.csv"),
    "bare matrix": {"w.csv": "0,0.5,1,0\n0,0,1,0\n0,0,0,1.25\n0,0,0,0\n"},
    "bare edge list": {"w.csv": "écrevisse,brochet,0.5\nmoule,écrevisse,1\nmoule,brochet,2.5\n"},
    **{name: ECOPATH_FILES[name] for name in ("plain", "listed", "rpath", "ewe")},
}
OTHERS = {
    **{name: {name: text} for name, text in FLUX_FILES.items()},
    **{name: ECOPATH_FILES[name] for name in ("eiixml", "ecobase_json", "ecobase_xml")},
}
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no last line end": lambda text: text.rstrip("\n"),
}
LAYOUTS = {
    "semicolons": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "tabs": lambda text: text.replace(",", "\t"),
    "title": lambda text: "Table 1. A food web\n\n" + text,
    "title in a spreadsheet": lambda text: '"Sampled in May, 2020",,,\n,,,\n' + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", "\xa0\n"),
    "title with semicolons": lambda text: "Pond, May, 2020\n" + LAYOUTS["semicolons"](text),
}


def check(tmp_path, files, change):
    (tmp_path / "clean").mkdir()
    expected = read_web(write(tmp_path / "clean", files), orientation="resource-first")
    changed = write(tmp_path, {name: change(text) for name, text in files.items()})
    assert_same(read_web(changed, orientation="resource-first"), expected)


@pytest.mark.parametrize("sample", TABLES | OTHERS)
@pytest.mark.parametrize("change", ENCODINGS)
def test_encodings_and_line_ends(tmp_path, sample, change):
    check(tmp_path, (TABLES | OTHERS)[sample], ENCODINGS[change])


@pytest.mark.parametrize("sample", TABLES)
@pytest.mark.parametrize("change", LAYOUTS)
def test_layouts(tmp_path, sample, change):
    check(tmp_path, TABLES[sample], LAYOUTS[change])


@pytest.mark.parametrize("sample", ["edge list", "flux tables", "plain", "listed", "rpath", "ewe"])
def test_header_case(tmp_path, sample):
    check(tmp_path, TABLES[sample], lambda text: re.sub(r"\A.*", lambda line: line[0].upper(), text))


@pytest.mark.parametrize("mark", ["NA", "n/a", "-9999", "-9999.0", "#N/A"])
@pytest.mark.parametrize("sample", ["flux tables", "plain"])
def test_marks_of_missing_values(tmp_path, sample, mark):
    check(tmp_path, TABLES[sample], lambda text: re.sub(r"(?<=,)(?=,)", mark, text))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Grand Cariçaie, t/km²", "cp1252"),
        ("хищник,жертва\nщука обыкновенная,речной окунь\n", "cp1251"),
        ("捕食者,被食者\nカワウ,アユとウグイ\n", "cp932"),
        ("Forêt", "utf-32"),
    ],
)
def test_code_pages(text, encoding):
    assert decode(text.encode(encoding), "file") == text


def test_a_stray_byte_does_not_spoil_the_rest():
    assert decode("brème,écrevisse,Forêt,".encode() + b"caf\xe9", "file") == "brème,écrevisse,Forêt,café"


def test_a_guessed_code_page_is_said_and_can_be_set(tmp_path, capsys):
    path = write(tmp_path, {"w.csv": "predator,prey\ncandát,ježdík říční\n".encode("cp1250")})
    read_web(path)
    assert "--encoding" in capsys.readouterr().err
    assert read_web(path, encoding="cp1250").names == ("candát", "ježdík říční")


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1,234", ",", 1.234),
        ("−2E-3", ".", -0.002),
        ("12 %", ".", 0.12),
        ("1 200", ".", 1200),
        (".5", ".", 0.5),
        ("TRUE", ".", 1),
    ],
)
def test_numbers(cell, mark, value):
    assert parse_number(cell, mark) == value


def test_a_comma_that_could_mean_either_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*1,234.*decimals or thousands"):
        read_web(write(tmp_path, {"w.tsv": "predator\tprey\tweight\nb\ta\t1,234\n"}))
