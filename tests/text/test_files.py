"""Every form must give the numbers of the clean file, digit for digit."""

import pytest
import sympy as sp

from mpfp_symbolic import MPFPError
from mpfp_symbolic.text.files import read_points

LONG = "0.12345678901234567890123456789"
CLEAN = f"0.5,-0.25\n{LONG},1e-3\n"
EXPECTED = [(sp.Rational(1, 2), sp.Rational(-1, 4)), (sp.Rational(LONG), sp.Rational(1, 1000))]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content):
    path = tmp_path / "points.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [point[:2] for point in read_points(str(path))]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            ("x,y\r\n" + CLEAN).encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Meßpunkte\n" + CLEAN).encode("cp1252"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace(";", " "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", ").replace("\n", "\r"),
        "Run 7 of 2026,,\n,,\nX (m),Y (m),\n" + CLEAN.replace("\n", ",\n,,\n\n"),
        "# a comment\n" + CLEAN.replace("-", "−"),
        f'"0,5","-0,25"\n"{LONG.replace(".", ",")}","0,001"',
        f"id,y,x\n1,-0.25,0.5\n2,0.001,{LONG}",
        f"A,1/2,-1/4\nB,{LONG},10^-3",
        f"```csv\n0.5,-0.25\n{LONG},0.001\n```",
        f"(0.5, -0.25),\n({LONG}, 1E-03)",
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_forms_of_one_file(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no points"),
        ("x,y\n", "no points"),
        ("0,5,0,25\n", "semicolons"),
        ("x,y\n0,5,0,25\n", "semicolons"),
        ("1,2\n3\n", "line 2"),
        ("1,2\n3,abc\n", "line 2"),
        ("0.1,O.2\n3,4\n", "line 1"),
        ("nan,nan\n3,4\n", "line 1"),
        ("1,2\n#N/A,3\n", "line 2"),
        ("1,5;2.5\n", "decimal mark"),
        ("x,y\n(0.5),1\n", "minus"),
        ("x,y\nn/a,1\n", "missing"),
        ("1,234\t2,500\n", "thousands"),
        ("x;y\n01.02.2026;3\n", "date"),
        (b"PK\x03\x04", "workbook"),
        ("1,2".encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=ascii,
)
def test_what_is_damaged_or_ambiguous_is_named(tmp_path, content, cause):
    with pytest.raises(MPFPError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "separator", [",", ", ", " , ", " ,", ",  ", "; ", " ", "\t", ",\t", "，", "，\u3000"]
)
@pytest.mark.parametrize(
    "rows", ["0 0|1.5 0|1.5 1.25|0 1.25", "0 0|3 0|3 2|0 2", "0 0.5|1 0.5|2 1.5", "-1 250|2 300|0.5 100"]
)
def test_whole_and_decimal_numbers_mix_with_any_separator(tmp_path, rows, separator):
    expected = [tuple(map(sp.Rational, row.split())) for row in rows.split("|")]
    assert read(tmp_path, rows.replace(" ", separator).replace("|", "\n")) == expected


def test_full_width_digits(tmp_path):
    assert read(tmp_path, "ｘ，ｙ\n０．５，－１２\n") == [(sp.Rational(1, 2), -12)]
