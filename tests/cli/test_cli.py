"""Expected values are exact solutions, Bessel zeros and the documented exit codes."""

import csv
import json
import math
import os
import shlex
import signal
import subprocess
import sys
from unittest import mock

import mpmath
import pytest
from support import distance

from mpfp_symbolic.cli import main

COMMAND = [sys.executable, "-m", "mpfp_symbolic"]


@pytest.fixture
def mpfp(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(shlex.split(line)) == code
        return capsys.readouterr()

    return run


def test_the_main_job_prints_fifty_right_digits(mpfp):
    out = mpfp('solve --yukawa 10 --domain disk --dirichlet "exp(10*x)" --digits 50 --at 0.3,0.2').out
    value = out.split(" = ")[1].split()[0]
    assert len(value) > 51 and distance(0, lambda: mpmath.mpf(value) - mpmath.exp(3)) < 10.0 ** (
        3 - len(value)
    )
    assert "error" in out


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--dirichlet -x --at -0.5,-0.25", 0.5),
        ("--dirichlet x --at -0.5 -0.25", -0.5),
        ("--q -1 --dirichlet e^x --domain ellipse:2,1 --at 0,−0.5", 1),
        (
            "--helmholtz lambda --set lambda=2 --dirichlet 'cos(lambda*x)' --domain 'disk(1,-1,0)' --at -pi/4,0",
            0,
        ),
        ("--p e^x --dirichlet e^-x --domain peaked-disk:1 --at 0,1.5", 1),
        ("--source -2 --dirichlet 0 --domain polar:1 --at 0,0", 0.5),
        ("--domain rectangle:0,2,0,1 --neumann 0 --dirichlet 4 --neumann 0 --robin 1,1,-2 --at 1,0.5", 2),
        ("--domain 'polygon:0,0;1,0;0,1' --dirichlet x*y --at 0.25,0.5", 0.125),
        ("--domain 'polygon:(0,0),(1,0),(0,1)' --dirichlet x*y --at (0.25,0.5)", 0.125),
        ("--domain 'parametric:2cos(t),sin(t)' --neumann nx --at 1,0", 1),
        ("--domain 'sides:segment(-1,0,1,0);arc(0,0,1,0,pi)' --dirichlet y --at 0,0.5", 0.5),
        ("--domain disk:4 --hole disk --dirichlet 2 --dirichlet 0 --at 2,0", 1),
        ("--yukawa 1 --dirichlet e^x --order 34 --collocation 35", 1),
    ],
)
def test_equations_domains_and_conditions(mpfp, options, expected):
    result = json.loads(mpfp(f"solve {options} --json").out)
    assert float(result["points"][0]["u"]) == pytest.approx(expected, abs=2e-11) and isinstance(
        result["error"], str
    )


def test_files_in_and_out(mpfp, tmp_path):
    (tmp_path / "shape.csv").write_text("Shape\nx;y\n0;0\n1,5;0\n0;1,5\n0;0\n", encoding="utf-16")
    (tmp_path / "points.csv").write_text("0.1234567890123456789012,0.5\n")
    mpfp(
        "solve --domain polygon:shape.csv --dirichlet x --points points.csv --digits 25 --csv -o u.csv --plot u.png"
    )
    (row,) = csv.DictReader((tmp_path / "u.csv").read_text().splitlines())
    assert row["x"] == row["u"].rstrip("0") == "0.1234567890123456789012"
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_overwrites_nothing(mpfp, tmp_path):
    (tmp_path / "kept.csv").write_text("0,0\n")
    for line in (
        "solve --dirichlet x --points kept.csv -o kept.csv",
        "solve --dirichlet w -o kept.csv",
        "eig --q w -o kept.csv",
    ):
        mpfp(line, 2)
    assert (tmp_path / "kept.csv").read_text() == "0,0\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve --yukawa c --dirichlet 1", "'c'"),
        ("solve --domain disk:-1 --dirichlet 1", "radius"),
        ("solve --domain blob --dirichlet 1", "blob"),
        ("solve --dirichlet 1/y", "not finite"),
        ("solve --dirichlet 9^9^9", "limit"),
        ("solve --dirichlet 1 --at 2,0", "outside"),
        ("solve --dirichlet 1 --at 0,5,0,5", "2 value"),
        ("solve --dirichlet 1 --digits 1000000000", "limit"),
        ("solve --dirichlet 1 --digits many", "many"),
        ("solve --dirichlet 1 --points absent.csv", "absent.csv"),
        ("solve --dirichlet 1 --plot u.xyz", "picture"),
        ("solve --dirichlet 1 --set c=1", "'c'"),
        ("solve", "condition"),
        ("solve --dirichlet 1 --within-p 2", "must follow"),
        ("solve --dirichlet 1 --within disk:0.5", "followed by"),
        ("solve --dirichlet 1 --domain square --fillet 3", "does not fit"),
        ("solve --dirichlet 1 --domain square --fillet 0.1,1/2", "index"),
        ("solve --dirichlet 1 --slit segment(-1,0,1,0)", "in two"),
        ("eig --weight x", "positive"),
        ("eig --jobs 0", "at least 1"),
        ("solve --dirichlet 1 --jobs 0", "at least 1"),
        ("table --potential x^3+x", "degree"),
    ],
)
def test_bad_input_is_one_line(mpfp, line, cause):
    out, err = mpfp(line, 2)
    assert out == "" and cause in err and err.count("\n") == 1


def test_missed_accuracy_has_its_own_code(mpfp):
    out, err = mpfp("solve --dirichlet |x| --max-functions 30 --json", 3)
    assert json.loads(out)["converged"] is False and "--max-functions" in err


@pytest.mark.slow
def test_eigenvalues_in_each_format(mpfp, tmp_path):
    result = json.loads(mpfp("eig --count 1 --digits 30 --json --plot modes.svg").out)
    assert (
        distance(0, lambda: mpmath.mpf(result["eigenvalues"][0]["value"]) - mpmath.besseljzero(0, 1) ** 2)
        < 1e-28
    )
    rows = csv.DictReader(
        mpfp("eig --domain rectangle:0,pi,0,pi --neumann --between -1 2 --csv").out.splitlines()
    )
    assert [float(row["value"]) for row in rows] == pytest.approx([0, 1, 1, 2], abs=1e-10)
    assert (
        mpfp("eig --count 12 --jobs 2").out == mpfp("eig --count 12").out
        and (tmp_path / "modes.svg").exists()
    )


def test_jobs_change_no_digit_of_a_solution(mpfp):
    line = "solve --p 1+r^2/4 --domain rectangle:-1,1,-1,1 --dirichlet x^2 --at 0.3,0.2"
    parallel, serial = (json.loads(mpfp(line + jobs + " --json").out) for jobs in (" --jobs 2", ""))
    assert parallel["functions"] == serial["functions"]
    assert (value := parallel["points"][0]["u"]) == serial["points"][0]["u"] and "0.61894446011" in value


def test_tables_and_the_paper(mpfp):
    assert "u[1] = x*Exp[c*y];" in mpfp("table --yukawa c --order 1 --format mathematica").out
    assert "Z_1_i" in mpfp("table --order 2 --powers --format csv").out
    assert "15.50099206229714" in mpfp("paper --table 1").out


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_an_interrupted_run_keeps_what_it_found():
    arguments = [*COMMAND, "eig", "--count", "3000", "--json"]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        start = run.stdout.readline() + run.stdout.readline()
        run.send_signal(signal.SIGINT)
        result = json.loads(start + run.stdout.read())
    assert (
        run.returncode == 130
        and result["eigenvalues"][0]["value"].startswith("5.783185962")
        and not result["converged"]
    )


def test_help_has_examples_and_does_not_import_sympy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "solve", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "mpfp solve --yukawa 10" in run.stdout and "sympy" not in run.stderr and "numpy" not in run.stderr


def test_a_console_without_greek_gets_words():
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([*COMMAND, "solve", "--dirichlet", "π/2Λ"], capture_output=True, env=settings)
    assert b"'pi/2>>Lambda'" in run.stderr


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    from mpfp_symbolic.cli import jobs

    monkeypatch.setattr(jobs, "ProcessPoolExecutor", pool := mock.Mock())
    monkeypatch.setattr(jobs, "sys", mock.Mock(platform="win32"))
    with jobs.pool_of(200):
        assert pool.call_args.args[0] == 61


def test_a_constant_is_complex_by_its_value(mpfp):
    """u = f (r² - 1) / 4 for a constant source f."""
    for source, value in (("(-1)^(1/3)", (-1 + 0j) ** (1 / 3)), ("asin(2)", complex(mpmath.asin(2)))):
        (point,) = json.loads(mpfp(f"solve --source {source} --dirichlet 0 --json").out)["points"]
        assert abs(complex(point["u"]) + value / 4) < 1e-12
    for options in ("--q (-8)^(1/3)", "--q k^(1/3) --set k=-8"):
        (point,) = json.loads(mpfp(f"solve {options} --dirichlet 1 --json").out)["points"]
        assert abs(complex(point["u"]) - 1 / mpmath.besselj(0, (-8 + 0j) ** (1 / 6))) < 1e-11


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--p [[2,1],[1,3]] --source -10 --dirichlet 0", 1 - 0.25),
        ("--velocity 1,0 --dirichlet exp(x)", math.exp(0.5)),
        ("--point-source 0,0,-2pi --natural 0,2", math.log(2) + 0.5),
    ],
)
def test_the_options_of_the_general_operator(mpfp, options, expected):
    (point,) = json.loads(mpfp(f"solve {options} --at 0.5,0 --digits 8 --json").out)["points"]
    assert abs(float(point["u"]) - expected) < 1e-7


def test_eigenvalues_near_a_complex_number(mpfp):
    """J₁'s first zero squared is 14.68197, and the rotation adds i."""
    out = mpfp("eig --velocity -y,x --near 15+i --count 1 --digits 6").out
    assert "14.6819" in out and "1.0000" in out


def test_a_closed_table(capsys):
    assert main(["table", "--potential", "e^y/4", "--closed", "--order", "0", "--format", "csv"]) == 0
    assert capsys.readouterr().out.splitlines()[1] == "u_0,cosh(exp(y/2)*sin(x/2))"
    assert main(["table", "--potential", "x^4", "--closed"]) == 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("solve --within disk:0.5 --within-p 10 --dirichlet x --at 0.3,0.2 --digits 8", "0.0685714"),
        (
            "solve --domain square --slit segment(-0.5,0,0.5,0) --dirichlet 0 --dirichlet 1 --at 0.3,0.2 --digits 8",
            "0.687073",
        ),
        ("eig --domain square --fillet 1 --weight 4 --count 1 --digits 8", "1.445796"),
        (
            "eig --intersect rectangle:-2,2,0,2 --p y --weight y --dirichlet --neumann --count 1",
            "9.869604401",
        ),
        ("eig --domain rectangle:0,1,0,1 --union rectangle:0,2,0,1 --count 1", "12.3370055013"),
        ("eig --steklov 1/3 --between 1,4", "3.0000000000"),
    ],
)
def test_materials_and_built_shapes(mpfp, line, expected):
    assert expected in mpfp(line)[0]


def test_a_domain_from_a_geojson_file(mpfp, tmp_path):
    path = tmp_path / "shape.json"
    path.write_text(
        '{"type": "Polygon", "coordinates": [[[0, 0], [2.0, 0], [2, 1], [0, 1e0], [0, 0]]]}', "utf-16"
    )
    assert "12.3370055013" in mpfp(f"eig --domain geojson:{path} --count 1")[0]
    for text in (
        "[" * 100_000,
        '{"type": "Polygon"',
        '{"type": "Polygon", "coordinates": [[[0, 1e99999999], [NaN]]]}',
    ):
        path.write_text(text)
        assert mpfp(f"eig --domain geojson:{path}", 2)[1].count("\n") == 1


def test_quantities_saving_and_showing(mpfp, tmp_path):
    path, asked = (
        tmp_path / "u.mpfp",
        "--integrate k*u --integrate ux*nx --along 1,3 --flux --flux 0 --energy --json",
    )
    data = json.loads(
        mpfp(f"solve --source -2 --domain rectangle:0,1,0,1 --dirichlet 0 --set k=2 --save {path} {asked}")[0]
    )
    values = [float(own["value"]) for own in data["quantities"]]
    assert values == pytest.approx([0.1405770149551536, -1, -2, -0.5, 0.1405770149551536], rel=1e-11)
    assert (
        json.loads(mpfp(f"show {path} {asked.replace('k*', '2*')} --export {tmp_path / 'u.py'}")[0])["points"]
        == data["points"]
    )
    assert mpfp(f"show {path} --csv --energy")[0].startswith("quantity,value,error\nenergy,0.14057701495")
    out, err = mpfp(f"show {path} --integrate 1/r^2 --energy", 2)
    assert "source=-2" in out and "energy = 0.14057701495" in out and "diverges" in err
    assert "already used" in mpfp(f"show {path} --output {path}", 2)[1] and (tmp_path / "u.py").exists()


def test_an_interrupted_run_goes_on_from_its_file(mpfp, tmp_path, monkeypatch):
    from mpfp_symbolic.solver.eigen import batches

    path, polished, polisher = tmp_path / "s.mpfp", [], batches.Polisher

    def counted(cluster, *others):
        polished.append(cluster.number)
        if len(polished) == 3:
            raise KeyboardInterrupt
        return polisher(cluster, *others)

    monkeypatch.setattr(batches, "Polisher", counted)
    mpfp(f"eig --count 6 --save {path}", 130)
    assert mpfp(f"show {path} --csv", 3)[0].count("\n") == 4
    assert "another command" in mpfp(f"eig --count 6 --neumann --save {path}", 2)[1]
    out = mpfp(f"eig --count 6 --save {path} --csv")[0]
    assert polished == [0, 1, 3, 3, 5] and out == mpfp(f"show {path} --csv")[0]
    expected = sorted(float(mpmath.besseljzero(abs(n), m)) ** 2 for n in range(-2, 3) for m in (1, 2))[:6]
    assert [float(line.split(",")[1]) for line in out.splitlines()[1:]] == pytest.approx(expected, rel=1e-11)
    assert "1.0000000000" in mpfp(f"show {path} --index 2 --integrate u^2")[0]


def quantity(mpfp, line):
    return complex(mpmath.mpmathify(json.loads(mpfp(f"{line} --json").out)["quantities"][0]["value"]))


def test_the_plane_periods_and_regions(mpfp):
    capacity = "solve --domain plane --hole ellipse:2,1 --dirichlet 0 --incident log(r) --digits 8"
    assert abs(quantity(mpfp, f"{capacity} --far-field 0 --save u.mpfp") + math.log(1.5)) < 1e-7
    assert abs(quantity(mpfp, "show u.mpfp --integrate 1 --region disk:3") - 7 * math.pi) < 1e-6
    layers = "solve --domain square --within rectangle:0,1,-1,1 --within-p 3 --periodic 1,0 --digits 6"
    assert abs(quantity(mpfp, f"{layers} --energy") - 6) < 1e-4
    assert "1.25000" in mpfp("eig --domain square --bloch 1,0.5 --count 1 --digits 7").out
    assert "unbounded" in mpfp("solve --dirichlet 0 --far-field 0", 2).err


def test_shapes_from_other_programs(mpfp, tmp_path):
    (tmp_path / "foil.dat").write_text("NACA 0012\n1.0 0.0\n0.5 0.25\n0.0 0.0\n0.5 -0.25\n1.0 0.0\n")
    for domain, area in (("file:foil.dat", 0.25), ("'wkt:POLYGON((0 0,2 0,0 1,0 0))'", 1)):
        assert (
            abs(quantity(mpfp, f"solve --domain {domain} --dirichlet 1 --digits 6 --integrate u") - area)
            < 1e-5
        )
    assert "documentclass" not in mpfp("table --yukawa 1 --order 2 --format latex --fragment").out
