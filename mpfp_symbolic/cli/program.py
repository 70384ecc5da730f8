"""The `mpfp` command: its options and exit codes. The work is in `commands`, which is imported only to run."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import AccuracyWarning, InputError, MPFPError
from .console import SPELLED

# The exit codes of docs/cli.md.
BAD_INPUT = 2
MISSED_ACCURACY = 3
INTERRUPTED = 130
BROKEN_PIPE = 141
# Their numbers may also be separated by spaces.
_LISTS = (
    "--at",
    "--between",
    "--center",
    "--robin",
    "--fillet",
    "--along",
    "--flux",
    "--natural",
    "--velocity",
    "--within-velocity",
    "--point-source",
    "--periodic",
    "--bloch",
)
_VIEWS = ("real", "imaginary", "modulus", "phase")
_SOLUTION_PLOTS = ("solution", *_VIEWS, "gradient", "flux", "far-field", "residual", "convergence", "patches")
_SPECTRUM_PLOTS = ("functions", *_VIEWS, "curve")
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")

_EXIT_CODES = """exit codes:
  0 done    2 bad input    3 the accuracy was missed (the result is printed)    130 interrupted"""
_DOMAINS = """domains:
  disk[:RADIUS[,X,Y]]         ellipse:A,B[,X,Y]          peaked-disk:HEIGHT
  square (is [-1,1]^2)        rectangle:X0,X1,Y0,Y1      (sides: bottom, right, top, left)
  "polygon:X,Y;X,Y;X,Y"       polygon:FILE               (side j runs from vertex j to j + 1)
  "polar:R(t)"                "parametric:X(t),Y(t)"     (t from 0 to 2 pi)
  file:FILE                   (GeoJSON, WKT, DXF, an airfoil table, or rows of vertices)
  "wkt:POLYGON((0 0, ...))"   plane                      (unbounded; cut shapes out with --hole and --slit)
  "sides:SIDE;SIDE"  of  segment(X0,Y0,X1,Y1), arc(X,Y,RADIUS,START,END), curve(X(t),Y(t),T0,T1)"""
_EXAMPLES = {
    "solve": """  mpfp solve --yukawa 10 --domain disk --dirichlet "exp(10*x)" --digits 50 --at 0.3,0.2
  mpfp solve --potential "e^y/4" --domain square --dirichlet 1 --at -0.5,0.2 --json
  mpfp solve --source -2 --domain ellipse:2,1 --hole disk:0.3 --dirichlet 0 --neumann 0 --at 1,0
  mpfp solve --domain square --within disk:0.5 --within-p 10 --dirichlet x --at 0.7,0.2
  mpfp solve --helmholtz 5 --domain plane --hole square --dirichlet 0 --incident "exp(5*i*x)" --far-field 0
  mpfp solve --domain square --within disk:0.8 --within-p 10 --periodic 1,0 --energy""",
    "eig": """  mpfp eig --domain disk --count 10 --digits 30
  mpfp eig --potential "-20*exp(-r^2)" --domain disk:2 --between -20,0
  mpfp eig --domain "polygon:0,0;1,0;1,1;-1,1;-1,-1;0,-1" --neumann 0 --count 4 --json
  mpfp eig --domain ellipse:2,1 --steklov --count 5
  mpfp eig --potential "20*cos(pi*x)" --domain square --bloch 1,0.5 --count 3""",
    "show": """  mpfp show u.mpfp --at 0.3,0.2 --energy --export u.py""",
    "prove": """  mpfp prove u.mpfp --at 0.3,0.2 --integrate 2 --jobs 2""",
    "table": """  mpfp table --yukawa c --order 4 --format markdown
  mpfp table --p "(2+x)^2*e^y" --order 4 --powers --format latex
  mpfp table --potential "x^2+sin(y)" --order 4 --degree 6 --format python""",
    "paper": """  mpfp paper --table 2""",
}


class _Section:
    """A group of options, each of which is also entered in `known` under all its names."""

    def __init__(self, group: Any, known: dict[str, argparse.Action]) -> None:
        self.group = group
        self.known = known

    def add_argument(self, *names: str, **settings: Any) -> None:
        self.known.update(dict.fromkeys(names, self.group.add_argument(*names, **settings)))

    def alternatives(self) -> _Section:
        return _Section(self.group.add_mutually_exclusive_group(), self.known)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(add_help=False, **settings)
        self.known: dict[str, argparse.Action] = {}
        self.general = _Section(self, self.known)
        self.general.add_argument("-h", "--help", action="help", help="show this help message and exit")

    def section(self, title: str) -> _Section:
        return _Section(self.add_argument_group(title), self.known)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _InOrder(argparse.Action):
    """Keeps the options that share a `dest` in the order in which they are given, each with its name."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        setattr(namespace, self.dest, [*earlier, (self.option_strings[0].lstrip("-"), values)])


class _Version(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        from ..display.advice import state_of_compiled_part  # it loads NumPy, which --help does not wait for

        print(f"mpfp {__version__}\n{state_of_compiled_part()}")
        parser.exit()


def _equation_options(parser: _Parser, source: bool = False, weight: bool = False) -> None:
    group = parser.section(
        "equation: div(p grad u) - velocity . grad u + q u = source; Laplace's unless given"
    )
    kinds = group.alternatives()
    kinds.add_argument("--laplace", action="store_true", help="q = 0")
    kinds.add_argument("--yukawa", metavar="C", help="q = -C^2")
    kinds.add_argument("--helmholtz", metavar="K", help="q = K^2")
    kinds.add_argument("--potential", "--schrodinger", metavar="V", help="q = -V")
    kinds.add_argument("--q", "-q", help="an expression in x and y, or r and theta")
    group.add_argument("--p", "-p", default="1", help='an expression, or a tensor "[[a,b],[b,c]]"; default 1')
    group.add_argument("--velocity", metavar="BX,BY", help="of the convection; default 0,0")
    if source:
        group.add_argument("--source", metavar="F", default="0", help="the right side; default 0")
        group.add_argument(
            "--point-source",
            action="append",
            default=[],
            metavar="X,Y,S",
            help="add S times a delta at this point",
        )
    if weight:
        group.add_argument(
            "--weight", metavar="W", help="of the eigenvalue: -(div p grad + q) u = eigenvalue W u"
        )
    group.add_argument("--u0", help="a particular solution; found if not given")
    group.add_argument(
        "--coordinates", metavar="NAME", help="cartesian, polar, parabolic, elliptic:A, bipolar:A, or Phi(z)"
    )
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="the value of a parameter"
    )


def _problem_options(parser: _Parser, plots: tuple[str, ...]) -> _Section:
    spectral = "curve" in plots
    group = parser.section("materials: each --within, followed by what differs inside it; a later one wins")
    group.add_argument("--within", action=_InOrder, dest="regions", metavar="DOMAIN", help="a region")
    for name in ("p", "q", "velocity", "weight" if spectral else "source"):
        group.add_argument(f"--within-{name}", action=_InOrder, dest="regions", metavar=name.upper())
    group = parser.section("domain and conditions: one condition, or one for each side or loop, in order")
    group.add_argument("--domain", default="disk", help="see below; default disk")
    for name, metavar, text in (
        ("hole", "DOMAIN", "cut out this domain; this and the next four act in their order"),
        ("union", "DOMAIN", "join this domain to it"),
        ("intersect", "DOMAIN", "keep what also lies in this domain"),
        ("fillet", "R[,K...]", "round all corners, or those with these indices, with the radius R"),
        ("slit", "SIDE", "cut a slit, such as segment(0,0,1,0); its left and right faces are two more sides"),
    ):
        group.add_argument(f"--{name}", action=_InOrder, dest="edits", metavar=metavar, help=text)
    for name, metavar, text in (
        ("dirichlet", "G", "u = G"),
        ("neumann", "G", "du/dn = G; G may name the outward normal nx, ny"),
        ("robin", "A,B,G", "A u + B du/dn = G"),
        ("natural", "G[,H]", "n . p grad u + H u = G, with the p of each material"),
        ("steklov", "W", "p du/dn = eigenvalue W u; W is 1 unless given"),
    )[: 4 + spectral]:
        default = {"nargs": "?", "const": "1" if name == "steklov" else "0"}
        options: dict[str, Any] = default if name != "robin" and spectral else {}
        group.add_argument(
            f"--{name}", action=_InOrder, dest="conditions", metavar=metavar, help=text, **options
        )
    for name, metavar, text in (
        (
            "periodic",
            "SX,SY",
            "u(z + a) = u(z) + S . a, on sides that pair up by translations a; default 0,0",
        ),
        ("bloch", "KX,KY", "u(z + a) = exp(i K . a) u(z), on such sides"),
    ):
        group.add_argument(
            f"--{name}",
            action=_InOrder,
            dest="conditions",
            metavar=metavar,
            help=text,
            nargs="?",
            const="0,0",
        )
    if not spectral:
        group.add_argument(
            "--incident",
            default="0",
            metavar="F",
            help="on the plane: u - F radiates, decays or stays bounded",
        )
    group = parser.section("accuracy and cost")
    group.add_argument("--digits", type=int, default=12, metavar="N", help="default 12")
    group.add_argument("--max-functions", type=int, metavar="N", help="a budget of size")
    group.add_argument("--max-memory", metavar="BYTES", help="such as 2e9; default half of what is free")
    group.add_argument("--max-time", metavar="SECONDS", help="a budget of time")
    _jobs_option(group)
    group = _result_options(parser, plots)
    note = "; it is written as the run goes, and an interrupted run goes on from it" * spectral
    group.add_argument("--save", metavar="FILE", help=f"store the result, for `mpfp show`{note}")
    return group


def _jobs_option(group: _Section) -> None:
    group.add_argument(
        "--jobs", "-j", type=int, default=1, metavar="N", help="the number of processes; default 1"
    )


def _output_options(group: _Section, csv: bool = False) -> None:
    formats = group.alternatives()
    formats.add_argument(
        "--json", action="store_true", help="print JSON, with numbers as full-length strings"
    )
    if csv:
        formats.add_argument("--csv", action="store_true", help="print CSV")
    group.add_argument(
        "--output", "-o", metavar="FILE", help="write to this file, not to the standard output"
    )


def _point_options(parser: _Parser, group: _Section) -> None:
    group.add_argument(
        "--at", action="append", default=[], metavar="X,Y", help="print u here; default the centre"
    )
    group.add_argument(
        "--points", metavar="FILE", help="print u at the points of a CSV file; - reads the input"
    )
    group.add_argument(
        "--export", action="append", default=[], metavar="FILE", help="write u as .py, .c, .f90 or .vtu"
    )
    group = parser.section("quantities, each with its error")
    for name, settings in (
        ("integrate", {"metavar": "EXPR", "help": "over the domain, in x, y, u, ux, uy, p, q, weight"}),
        ("region", {"metavar": "DOMAIN", "help": "take the last integral over the part inside this domain"}),
        (
            "along",
            {
                "metavar": "SIDES",
                "help": "take the last integral along these sides, such as 0,2; with nx, ny",
            },
        ),
        (
            "flux",
            {"metavar": "SIDES", "nargs": "?", "help": "of n . p grad u through these sides, or through all"},
        ),
        ("energy", {"nargs": 0, "help": "the integral of p |grad u|^2 - q u^2"}),
        ("far-field", {"metavar": "ANGLE", "help": "on the plane, in this direction; for q = 0 the limit"}),
    ):
        group.add_argument(f"--{name}", action=_InOrder, dest="quantities", **settings)  # type: ignore[arg-type]


def _result_options(parser: _Parser, plots: tuple[str, ...]) -> _Section:
    group = parser.section("results")
    _output_options(group, csv=True)
    group.add_argument("--plot", metavar="FILE", help="save a picture, such as u.png or u.pdf")
    group.add_argument("--plot-kind", choices=plots, help=f"default {plots[0]}")
    return group


def _parsers() -> dict[str, _Parser]:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    examples = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    main = _Parser(
        prog="mpfp",
        description="Solve div(p grad u) + q u = source in the plane, to any number of digits.",
        epilog=f"examples:\n{examples}\n\n{_EXIT_CODES}",
        **style,
    )
    main.general.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        help="show the version, and whether the compiled part is in use",
    )
    subparsers = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers: dict[str, _Parser] = {"": main}
    for name, text in (
        ("solve", "solve a boundary value problem"),
        ("eig", "find eigenvalues of -(div p grad + q)"),
        ("show", "print a result that was saved, and take values and quantities from it"),
        ("prove", "prove an error bound for a result that was saved, in ball arithmetic"),
        ("table", "print the basis functions in closed form"),
        ("paper", "recompute the tables of the method's paper"),
    ):
        parts = [_DOMAINS] * (name in ("solve", "eig")) + [f"examples:\n{_EXAMPLES[name]}", _EXIT_CODES]
        parsers[name] = subparsers.add_parser(
            name,
            help=text,
            description=text,
            usage="%(prog)s FILE [options]" if name in ("show", "prove") else "%(prog)s [options]",
            prog=f"mpfp {name}",
            epilog="\n\n".join(parts),
            **style,
        )

    _equation_options(parsers["solve"], source=True)
    _point_options(parsers["solve"], _problem_options(parsers["solve"], _SOLUTION_PLOTS))
    group = parsers["solve"].section("the paper's method, with a fixed basis")
    group.add_argument("--order", type=int, metavar="N", help="fit with u_0 ... u_N")
    group.add_argument(
        "--collocation", type=int, metavar="M", help="at M uniform points; N + 1 is the paper's"
    )
    group.add_argument("--center", default="0,0", metavar="X,Y", help="of the basis; default 0,0")

    _equation_options(parsers["eig"], weight=True)
    group = _problem_options(parsers["eig"], _SPECTRUM_PLOTS)
    which = group.alternatives()
    which.add_argument("--count", type=int, metavar="N", help="the first N eigenvalues; default 6")
    which.add_argument("--between", metavar="LOW,HIGH", help="all eigenvalues in this interval")
    group.add_argument("--near", metavar="Z", help="the N eigenvalues nearest to this real or complex number")

    parsers["show"].add_argument("file", metavar="FILE", help="written by --save")
    parsers["show"].general.add_argument(
        "--index", type=int, metavar="N", help="of a spectrum, the eigenfunction number N, counted from 1"
    )
    _point_options(
        parsers["show"],
        _result_options(parsers["show"], tuple(dict.fromkeys(_SOLUTION_PLOTS + _SPECTRUM_PLOTS))),
    )

    parsers["prove"].add_argument("file", metavar="FILE", help="written by --save")
    group = parsers["prove"].general
    group.add_argument(
        "--at", action="append", default=[], metavar="X,Y", help="enclose the exact solution here"
    )
    group.add_argument(
        "--integrate", action="append", default=[], metavar="G", help="enclose the integral of G times it"
    )
    _jobs_option(group)
    _output_options(group)

    _equation_options(parsers["table"])
    group = parsers["table"].section("table")
    group.add_argument("--order", type=int, default=10, metavar="N", help="u_0 ... u_N; default 10")
    group.add_argument("--center", default="0,0", metavar="X,Y", help="default 0,0")
    group.add_argument(
        "--format",
        default="markdown",
        choices=("latex", "markdown", "python", "mathematica", "csv", "c", "fortran", "julia"),
        help="default markdown",
    )
    group.add_argument(
        "--fragment", action="store_true", help="LaTeX with no preamble, to paste into a paper"
    )
    group.add_argument("--closed", action="store_true", help="look for any complete system in closed form")
    group.add_argument(
        "--powers", action="store_true", help="the complex formal powers Z^(n)(1) and Z^(n)(i)"
    )
    group.add_argument(
        "--degree", type=int, metavar="N", help="series to this degree, where no closed form exists"
    )
    _output_options(group)

    parsers["paper"].general.add_argument(
        "--table", action="append", choices=[*"123456789", "eigenvalues"], help="only this one"
    )
    _output_options(parsers["paper"].general)
    return parsers


def _attached(arguments: Sequence[str], parser: _Parser) -> list[str]:
    """Join each value to its option, since argparse takes `-0.5,1` or `-x` for an option."""
    options = parser.known
    result = []
    waiting = False
    for word in arguments:
        word = "--" + word[1:] if word[:1] in ("–", "—") and f"--{word[1:]}" in options else word
        if word.split("=")[0] in options or (word.startswith("--") and word[2:3].isalpha()):
            waiting = word in options and options[word].nargs != 0
            result.append(options[word].option_strings[0] if waiting else word)
        elif waiting:
            result[-1] = f"{result[-1]}={word}"
            waiting = False
        elif result and result[-1].split("=")[0] in _LISTS:
            result[-1] = f"{result[-1].rstrip(',')},{word}"
        else:
            result.append(word)
    return result


def _run(arguments: Sequence[str]) -> int:
    parsers = _parsers()
    options = parsers[""].parse_args(
        _attached(arguments, parsers.get(arguments[0] if arguments else "", parsers[""]))
    )
    if options.command in ("solve", "eig", "prove") and "numpy" not in sys.modules:
        for name in _THREAD_SETTINGS:  # the jobs must not fight over cores, nor their number change a digit
            os.environ.setdefault(name, "1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        shortfall = import_module(f".commands.{options.command}", __package__).run(options)
    if shortfall:
        print(f"mpfp: warning: {_as_options(shortfall)}", file=sys.stderr)
    return MISSED_ACCURACY if shortfall else 0


def _as_options(message: str) -> str:
    for name in ("max_functions", "max_time", "max_memory"):
        message = message.replace(name, "--" + name.replace("_", "-"))
    return " ".join(message.split())


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED)
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (MPFPError, OSError) as error:
        print(f"mpfp: error: {_as_options(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("mpfp: interrupted", file=sys.stderr)
        return INTERRUPTED
