"""The tables that `summary` adds for each paper's method: what a paper would print of the fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..dynamics import VAR, StateSpace
from ..phase import MarkovWarping

if TYPE_CHECKING:
    from .joint import JointDensityForecaster
    from .scores import ScoreForecaster

Tables = dict[str, pd.DataFrame]  # by their titles


def _one_row(name: str, values: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame([values], [name])


def score_table(forecaster: "ScoreForecaster") -> pd.DataFrame:
    """Return a row for each score, with the share of variance that a component explains."""
    if forecaster.reducer_ is None:  # the dynamics take whole curves
        return pd.DataFrame()
    shares = getattr(forecaster.reducer_, "explained_variance_ratio_", None)
    table = pd.DataFrame(index=forecaster._main_pipeline().score_names())
    if shares is not None:  # any other scores come before the components
        table["explained"] = pd.Series(shares, table.index[-len(shares) :])
        table["cumulative"] = table["explained"].cumsum()
    return table


def pipeline_tables(forecaster: "ScoreForecaster") -> Tables:
    """Return the explained variances, and the estimates of the built-in dynamics."""
    scores, dynamics = score_table(forecaster), forecaster.dynamics_
    tables = {"Scores": scores}
    has_models = isinstance(dynamics, StateSpace) and len(scores)
    if has_models and (selection := getattr(dynamics, "selection_", None)) is not None:
        chosen = selection.query("chosen").reset_index("model")
        figures = chosen[["log_likelihood", "aicc"]].map("{:.1f}".format)
        tables["Scores"] = scores.join([chosen[["model", "season"]], figures])
        estimates = dynamics.estimates_
        is_seasonal = estimates.index.get_level_values(1).astype(str).str.match("season_(cos|sin)_")
        tables["State-space estimates"] = estimates[~is_seasonal]
    elif isinstance(dynamics, VAR):
        size = {"order": dynamics.order_, "dimension": dynamics.dimension_}
        criterion = dynamics.ffpe_[dynamics.order_, dynamics.dimension_]
        name = type(dynamics).__name__
        tables["Autoregression"] = _one_row(name, {**size, "fFPE": criterion})
    return tables


def phase_tables(phase: object) -> Tables:
    """Return the numbers of states and the transition matrix of a Markov chain of warps."""
    if not isinstance(phase, MarkovWarping):
        return {}
    moves = phase.estimates_
    cells = [f"{estimate:.2f} ({error:.2f})" for estimate, error in moves.to_numpy()]
    states = moves.index.unique("from").rename(None)
    matrix = pd.DataFrame(np.reshape(cells, (len(states), -1)), states, states)
    counts = {"phase": phase.n_phase_states_, "amplitude": phase.n_amplitude_states_}
    title = "Transition matrix (standard errors), from the row's state to the column's"
    return {"States": _one_row("number", counts), title: matrix}


def joint_tables(forecaster: "JointDensityForecaster") -> Tables:
    """Return the bases, the gain and the effective sample size of a joint density."""
    bases = {"predictor": forecaster.x_basis_, "y": forecaster.y_basis_}
    rows = [(type(basis).__name__, basis.size) for basis in bases.values()]
    gain, learnt = forecaster.gain_, forecaster._snapshot(None).state.learnt
    setting = getattr(gain, gain.tuned)
    figures = {
        gain.tuned: "varies" if callable(setting) else setting,
        "latest gain": learnt.gain,
        "effective sample size": round(1 / learnt.gain) if learnt.gain else 0,  # section 2.1
        "observations": learnt.n_seen,
    }
    return {
        "Bases": pd.DataFrame(rows, list(bases), ["basis", "size"]),
        "Gain": _one_row(type(gain).__name__, figures),
    }
