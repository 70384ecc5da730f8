"""Each kind of install runs the main job outside the checkout, with no extras; also where no compiler works."""

import json
import shutil
import subprocess
import venv
import zipfile
from pathlib import Path

import mpmath
import pytest
from support import distance

ROOT = Path(__file__).parent.parent
JOB = "solve --yukawa 10 --domain disk --dirichlet exp(10*x) --digits 50 --at 0.3,0.2 --json".split()


def run(*words, cwd):
    return subprocess.run(words, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "sdist", "git", "no compiler"])
def test_an_installed_package_does_the_main_job(route, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    source, scripts = tmp_path / "source", tmp_path / "environment" / "bin"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*.so")
    )
    venv.create(scripts.parent, with_pip=True)
    if route == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", source, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
        with zipfile.ZipFile(target) as wheel:
            assert "mpfp_symbolic/py.typed" in wheel.namelist()
    elif route == "sdist":
        run(scripts / "pip", "install", "build", cwd=tmp_path)
        run(scripts / "python", "-m", "build", "--sdist", "--outdir", tmp_path, source, cwd=tmp_path)
        (target,) = tmp_path.glob("*.tar.gz")
    elif route == "no compiler":
        monkeypatch.setenv("CC", str(tmp_path / "missing"))
        monkeypatch.setenv("CXX", str(tmp_path / "missing"))
        target = source
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
            run("git", *words.split(), cwd=source)
        target = f"git+{source.as_uri()}"
    run(scripts / "pip", "install", target, cwd=tmp_path)
    shutil.rmtree(source)

    state = "not built" if route == "no compiler" else "in use"
    assert f"compiled part: {state}" in run(scripts / "mpfp", "--version", cwd=tmp_path)
    (point,) = json.loads(run(scripts / "mpfp", *JOB, cwd=tmp_path))["points"]
    with mpmath.workdps(80):
        assert distance(mpmath.exp(3), point["u"]) <= mpmath.mpf(point["error"]) < 2e-49

    plot = [scripts / "mpfp", "solve", "--dirichlet", "x", "--plot", "u.png"]
    refusal = subprocess.run(plot, cwd=tmp_path, capture_output=True, text=True)
    assert refusal.returncode == 2 and "matplotlib" in refusal.stderr
