"""What a release stored opens, evaluates, integrates, exports and proves as it did in that release."""

import json
import runpy

import mpmath
import pytest
from released_results import FOLDER, first_function

from mpfp_symbolic import MPFPError, load, prove

each_file = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.mpfp")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)


def opened(path):
    result = load(path)
    return result, first_function(result), json.loads((path.parent / "records.json").read_text())[path.stem]


def difference(number, parts):
    """Beyond the rounding of a record, which has 50 digits."""
    with mpmath.workdps(60):
        return max(abs(number - mpmath.mpc(*parts)) - 1e-49, 0)


@each_file
def test_a_value_is_as_it_was(path):
    _, u, record = opened(path)
    assert float(u.error) == record["error"]
    assert difference(u.evalf(*record["point"]), record["value"]) <= record["error"] / 2


@pytest.mark.slow
@each_file
def test_an_integral_and_an_exported_program_are_as_they_were(path, tmp_path):
    _, u, record = opened(path)
    integral = u.integrate("x*u")
    assert difference(integral.value, record["integral"]) <= record["integral_error"]
    assert integral.error <= 2 * record["integral_error"]
    u.export(tmp_path / "u.py")
    value = runpy.run_path(tmp_path / "u.py")["u"](*map(float, record["point"]))
    assert difference(complex(value), record["value"]) <= record["error"] + 1e-12


@pytest.mark.slow
@each_file
def test_a_proof_is_as_it_was(path):
    pytest.importorskip("flint")
    result, _, record = opened(path)
    if path.stem == "long-hole":  # the release refused its q, which is positive in places
        assert result.error / 10 < prove(result).error < 10 * result.error
    elif record["proved_error"] is None:
        with pytest.raises(MPFPError, match="not proved"):
            prove(result)
    else:
        # Both bound the same error, with constants that differ.
        assert record["proved_error"] / 10 < float(prove(result).error) < 1.5 * record["proved_error"]
