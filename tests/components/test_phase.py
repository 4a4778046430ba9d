import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize

from distforecasters.phase import (
    MarkovWarping,
    estimate_transitions,
    project_to_simplex,
    transition_errors,
)

CHAIN = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.3, 0.1, 0.6]])
GRID = np.linspace(0, 1, 30)
PROTOTYPES = GRID ** np.array([[0.6], [1], [1.7]])


def run_chain(random, length):
    states = [0]
    for level in random.random(length - 1):
        states.append(np.searchsorted(CHAIN[states[-1]].cumsum(), level))
    return np.array(states)


def test_under_misclassification_the_estimate_tends_to_the_stated_limit(random):
    confusion = np.array([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.25, 0.75]])
    states = run_chain(random, 40_000)
    seen = (confusion[states].cumsum(axis=1) < random.random((len(states), 1))).sum(axis=1)
    warps = PROTOTYPES[seen]
    model = MarkovWarping(3, 1).fit(warps, warps, GRID)
    law = np.linalg.matrix_power(CHAIN, 200)[0]
    limit = np.diag(1 / (law @ confusion)) @ confusion.T @ np.diag(law) @ CHAIN @ confusion
    np.testing.assert_allclose(model.transition_matrix_, limit, atol=0.012)
    assert np.abs(model.transition_matrix_ - CHAIN).max() > 0.1
    np.testing.assert_allclose(model.prototypes_, PROTOTYPES, atol=1e-9)


STICKY = 0.05 + 0.85 * np.eye(3)


@pytest.mark.parametrize(("chain", "wrong"), [(CHAIN, 0), (CHAIN, 0.1), (STICKY, 0), (STICKY, 0.2)])
def test_intervals_for_the_transitions_cover_their_limit(random, chain, wrong):
    """With persistent, misclassified states, the multinomial errors alone cover about 86%."""
    confusion = wrong / 2 + (1 - 1.5 * wrong) * np.eye(3)
    law = np.linalg.matrix_power(chain, 200)[0]
    limit = np.diag(1 / (law @ confusion)) @ confusion.T @ np.diag(law) @ chain @ confusion
    states, covered = np.zeros((1000, 200), int), []
    for time in range(1, len(states)):
        states[time] = (chain.cumsum(axis=1)[states[time - 1]] < random.random((200, 1))).sum(1)
    seen = (confusion.cumsum(axis=1)[states] < random.random((*states.shape, 1))).sum(axis=2)
    for each in seen.T:
        matrix = estimate_transitions(np.eye(3)[each])
        covered.append(abs(matrix - limit) < 1.96 * transition_errors(each, matrix))
    assert 0.9 < np.mean(covered) < 0.98


def test_the_table_of_transitions_skips_gaps_and_marks_a_state_never_left():
    warps = PROTOTYPES[[0, 1, 0, 1, 1, 0, 0, 2]]
    warps[4] = np.nan
    table = MarkovWarping(3, 1).fit(warps, warps, GRID).estimates_
    assert table.loc["0", "estimate"].tolist() == pytest.approx([0.25, 0.5, 0.25])
    assert table.loc[("1", "0")].tolist() == pytest.approx([1, np.sqrt(0.6 * 0.4 / 5)])
    assert table.loc["2", "std_error"].isna().all()


def test_a_state_never_left_gets_a_row():
    matrix = estimate_transitions(np.eye(3)[[0, 1, 0, 2]])
    np.testing.assert_allclose(matrix[2], [0.5, 0.25, 0.25])


def test_amplitude_states_predict_the_phase_through_the_kronecker_chain(random):
    sizes = random.integers(2, size=200)
    warps, amplitudes = PROTOTYPES[2 * np.roll(sizes, 1)], np.outer(sizes, np.ones(30))
    model = MarkovWarping(2, 2).fit(warps, amplitudes, GRID)
    state, tracked = model.track(warps, amplitudes)
    np.testing.assert_allclose(tracked.warps[1:], warps[1:], atol=1e-9)
    assert model.forecast(state, 30).warps[-1] == pytest.approx(warps.mean(axis=0), abs=0.01)


@given(arrays(float, 4, elements=st.floats(-3, 3)))
def test_the_projection_is_the_nearest_point_of_the_simplex(row):
    nearest = minimize(
        lambda p: ((p - row) ** 2).sum(),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-12,
    ).x
    np.testing.assert_allclose(project_to_simplex(row[None])[0], nearest, atol=1e-4)
