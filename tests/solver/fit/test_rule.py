"""The adaptive rule, on made-up residuals, against its statement in docs/method.md."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mpfp_symbolic.solver.fit.measure import Accuracy
from mpfp_symbolic.solver.fit.rule import Goal, Report, next_plan

DOUBLE = 53
TEN_DIGITS = Goal(error=-33.2, max_functions=2000)
THIRTY_DIGITS = Goal(error=-99.7, max_functions=2000)


def report(residuals, rates=2.0, degrees=20, noises=-51.0, bits=DOUBLE, corners=False, **changes):
    """A row of cells whose expansions fall geometrically down to their residuals. Nothing is amplified."""
    residuals = np.array(residuals, float)
    rates, degrees, noises, corners = (
        np.resize(part, len(residuals)) for part in (rates, degrees, noises, corners)
    )
    accuracy = Accuracy(
        error=max(residuals.max(), noises.max()),
        residuals=residuals,
        fit_residuals=residuals,
        noises=noises,
        tails=residuals,
        degrees=degrees,
        rates=rates,
    )
    made = Report(
        accuracy,
        bits,
        degrees,
        densities=np.ones(len(residuals)),
        waves=np.zeros(len(residuals)),
        has_corners=corners,
        neighbours=np.zeros((0, 2), int),
        sizes=lambda degrees: 2 * np.resize(degrees, len(residuals)) + 1,
        is_singular=bool(corners.any()),
        is_uniform=True,
    )
    return replace(made, **changes)


def changed(last, **changes):
    return replace(last, accuracy=replace(last.accuracy, **changes))


def forecast(last, plan):
    """The residuals that the planned degrees give, if the rates last."""
    return last.accuracy.residuals - last.accuracy.rates * (plan.degrees - last.degrees)


def test_only_cells_above_the_tolerance_are_raised_and_just_far_enough():
    last = report([-20, -40, -28], rates=[2.0, 2.0, 3.0])
    plan = next_plan(last, TEN_DIGITS)
    assert plan.degrees[1] == 20
    assert all(-41 < residual < TEN_DIGITS.error for residual in forecast(last, plan))
    assert plan.bits == DOUBLE
    assert not plan.split.any()


def test_an_amplified_residual_must_fall_further():
    last = changed(report([-30, -30]), error=-20)
    assert (forecast(last, next_plan(last, TEN_DIGITS)) < TEN_DIGITS.error - 10).all()


def test_the_rule_changes_nothing_that_it_reads():
    last = report([-20, -10], rates=[2.0, 0.3])
    first, second = next_plan(last, TEN_DIGITS), next_plan(last, TEN_DIGITS)
    assert all(np.array_equal(*pair) for pair in zip(first, second))
    assert last.degrees.tolist() == [20, 20]
    assert last.accuracy.residuals.tolist() == [-20, -10]


def test_a_slow_patch_is_split_and_keeps_its_degree():
    plan = next_plan(report([-20, -10], rates=[2.0, 0.3]), TEN_DIGITS)
    assert plan.split.tolist() == [False, True]
    assert plan.degrees[1] == 20


def test_a_patch_is_not_blamed_for_the_tail_of_its_neighbour():
    neighbours = np.array([[0, 1], [1, 0]])
    last = changed(report([-10, -10], rates=0.3, neighbours=neighbours), tails=np.array([-45.0, -10.0]))
    plan = next_plan(last, TEN_DIGITS)
    assert plan.split.tolist() == [False, True]
    assert plan.degrees[0] == 20


def test_a_degree_at_most_triples_in_float64():
    assert next_plan(report([-2], rates=1.1, degrees=6), TEN_DIGITS).degrees.tolist() == [18]


def test_the_cells_are_found_in_float64_however_many_digits_are_asked():
    plan = next_plan(report([-20, -25]), THIRTY_DIGITS)
    assert plan.bits == DOUBLE


@pytest.mark.parametrize("goal", [Goal(-53.2, 2000), THIRTY_DIGITS])
def test_once_the_cells_are_found_the_next_attempt_has_the_bits_and_degrees_of_the_goal(goal):
    last = report([-42, -44])
    plan = next_plan(last, goal)
    assert -goal.error < plan.bits < -goal.error + 40
    assert (forecast(last, plan) < goal.error).all()


def test_float64_is_left_once_an_attempt_on_noisy_cells_has_gained_nothing():
    noisy = report([-31, -32], noises=[-30.0, -41.0], neighbours=np.array([[0, 1], [1, 0]]))
    assert next_plan(replace(noisy, earlier_error=-30), TEN_DIGITS).bits > DOUBLE


def test_float64_is_left_at_once_if_its_rounding_is_above_the_goal():
    last = changed(report([-41, -41]), error=-38, rounding=-39)
    assert next_plan(last, Goal(-39.9, 2000)).bits > DOUBLE
    assert next_plan(changed(last, rounding=-46), Goal(-39.9, 2000)).bits == DOUBLE


def test_float64_is_left_if_the_last_attempt_gained_nothing():
    last = changed(report([-41, -41]), error=-38)
    assert next_plan(replace(last, earlier_error=-38.2), Goal(-39.9, 2000)).bits > DOUBLE


def test_a_corner_that_cancels_gets_the_bits_that_it_loses():
    plan = next_plan(report([-26, -45], noises=[-27, -51], corners=[True, False]), TEN_DIGITS)
    assert plan.bits > -TEN_DIGITS.error + DOUBLE - 27
    assert not plan.split.any()


def test_the_precision_never_falls_while_the_cells_stay():
    assert next_plan(report([-80, -85], noises=-290.0, bits=300, degrees=40), THIRTY_DIGITS).bits >= 300


def test_one_cell_is_raised_while_that_is_cheap_and_then_gives_way():
    assert not next_plan(report([-20], rates=1.5), TEN_DIGITS).split[0]
    plan = next_plan(report([-6], rates=0.05, degrees=60), TEN_DIGITS)
    assert plan.split[0]
    assert plan.bits == DOUBLE


def test_one_slow_cell_gives_way_sooner_if_a_corner_lacks_its_functions():
    last = report([-12], rates=0.5)
    assert not next_plan(last, TEN_DIGITS).split[0]
    assert next_plan(replace(last, is_singular=True), TEN_DIGITS).split[0]


def test_a_residual_that_hides_between_the_fitted_points_brings_more_points():
    last = changed(report([-25, -25]), fit_residuals=np.array([-25.5, -35.0]))
    densities = next_plan(last, TEN_DIGITS).densities
    assert densities[0] == 1
    assert densities[1] > 1.2


def test_the_budget_of_functions_holds_and_ends_the_search():
    goal = TEN_DIGITS._replace(max_functions=45)
    assert next_plan(report([-10]), goal).degrees.tolist() == [22]
    assert next_plan(report([-14], degrees=22), goal) is None


def test_a_hidden_resonance_brings_functions_unless_rounding_may_hide_it():
    plan = next_plan(changed(report([-3, -3]), error=math.inf), TEN_DIGITS)
    assert (plan.degrees.tolist(), plan.bits) == ([30, 30], DOUBLE)
    plan = next_plan(changed(report([-3, -3], noises=-6.0), error=math.inf), TEN_DIGITS)
    assert plan.degrees.tolist() == [20, 20]
    assert plan.bits > DOUBLE


def test_one_cell_whose_corners_cancel_gives_way_to_patches_that_can_stay_in_float64():
    last = report([-31], noises=-32.0, corners=True)
    assert next_plan(last, Goal(-39.9, 2000)).split[0]
    assert not next_plan(last, Goal(-66.4, 2000)).split[0]
