"""Presets: forecasters with the settings of a published method.

A preset switches off what the defaults add, such as further members and the screening of the data.
"""

from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._numerics.checks import check_choice
from ..dynamics import VAR, Dynamics, ScalarAR, StateSpace, SwitchingVAR, TransportAR
from ..filters import KalmanFilter
from ..phase import MarkovWarping
from ..reducers import FPCA
from ..registration import ElasticRegistration
from ..transformers import CLR, LogDensity, Quantile, Transformer

# The data are taken as given: no point masses, no change of axis, and no screening for outliers.
_AS_GIVEN = {"masses": False, "axis": "linear", "screen": False}
# The last value of a curve is no extra score, and the curves are neither bounded nor screened.
_PLAIN_CURVES = {"last_value": False, "bounds": (None, None), "screen": False}
# The forecast is the density at the forecast scores, and not an average over their uncertainty.
_PLUG_IN = {"n_scenarios": 1, **_AS_GIVEN}
_ZERO_HEIGHT = 1e-4  # stands in for a height of zero, in units of the uniform density's height
_N_QUANTILES = 257  # fixed whatever the grid of y, because each quantile is a score


def _forecaster(name: str, **settings: object) -> BaseForecaster:
    return registry.get("forecaster", name)(**settings)


def _on_quantiles(transformer: Quantile, dynamics: Dynamics) -> BaseForecaster:
    """Return a forecaster of densities whose scores are their quantiles, with no reduction."""
    stages = {"transformer": transformer, "reducer": "identity", "dynamics": dynamics}
    return _forecaster("lqd-kalman", support="even", n_points=_N_QUANTILES, **stages, **_PLUG_IN)


def _on_given_grid(transformer: Transformer, reducer: FPCA, dynamics: Dynamics) -> BaseForecaster:
    """Return a forecaster that transforms densities on the grid on which they were given."""
    stages = {"transformer": transformer, "reducer": reducer, "dynamics": dynamics}
    return _forecaster("lqd-kalman", support="given", **stages, **_PLUG_IN)


PRESETS = {
    # The LQD paper, section 3: ten components, and equation (5) as a local level.
    "lqd-kalman-paper": lambda: _forecaster(
        "lqd-kalman",
        support="fixed",
        reducer=FPCA(10),
        dynamics=StateSpace("level", KalmanFilter(), sp=None),
        **_PLUG_IN,
    ),
    # Aue, Dubart Norinho and Hörmann (2015), which is Algorithm 2 of Jiao and Ombao.
    "functional-ar-paper": lambda: _forecaster(
        "functional-ar", dynamics=VAR(shrinkage=0, sp=None), axis="linear", **_PLAIN_CURVES
    ),
    # Jiao and Ombao, Algorithm 3, with fixed numbers of states.
    "shape-preserving-paper": lambda: _forecaster(
        "shape-preserving",
        registration=ElasticRegistration(penalty=0, smoothing=0),
        phase=MarkovWarping(n_phase_states=3, n_amplitude_states=2),
        dynamics=SwitchingVAR(shrinkage=0, sp=None),
        **_PLAIN_CURVES,
    ),
    # Zes (2010), equations (5) and (7) to (9).
    "joint-density-paper": lambda: _forecaster(
        "joint-density", centre=False, shrinkage=0, scale=False, **_AS_GIVEN
    ),
    # Zhang, Kokoszka and Petersen (2022).
    "wasserstein-ar": lambda: _on_quantiles(Quantile(), ScalarAR()),
    # Zhu and Müller (2023).
    "transport-ar": lambda: _on_quantiles(Quantile(weighted=False), TransportAR()),
    # Kokoszka, Miao, Petersen and Shang (2019).
    "coda": lambda: _on_given_grid(CLR(_ZERO_HEIGHT), FPCA(0.99), StateSpace("smoothing", sp=None)),
    # Lee and Carter (1992), as Oeppen (2008) applies it to densities.
    "lee-carter": lambda: _on_given_grid(
        CLR(_ZERO_HEIGHT), FPCA(1), ScalarAR(order=0, differences=1)
    ),
    # Hyndman and Ullah (2007).
    "hyndman-ullah": lambda: _on_given_grid(LogDensity(_ZERO_HEIGHT), FPCA(6), StateSpace(sp=None)),
}


def preset(name: str, **parameters: object) -> BaseForecaster:
    """Return a forecaster with the settings of a published method.

    `compare` and the command line's ``--model`` take the same names.

    "shape-preserving-paper" fixes three phase states and two amplitude states, where the paper
    chooses them by cross-validation. ``preset("shape-preserving-paper", phase="markov")`` does so.

    Parameters
    ----------
    name : str
        For densities or samples: "lqd-kalman-paper", "wasserstein-ar", "transport-ar", "coda",
        "lee-carter" or "hyndman-ullah". For curves: "functional-ar-paper" or
        "shape-preserving-paper". For an ordinary series: "joint-density-paper".
    **parameters
        Parameters that replace those of the preset, named as for ``set_params``.

    Returns
    -------
    BaseForecaster
        An unfitted forecaster, whose parameters show the stages that make up the method.

    References
    ----------
    In the order of the names above: the LQD paper; Zhang, Kokoszka and Petersen (2022); Zhu and
    Müller (2023); Kokoszka, Miao, Petersen and Shang (2019); Lee and Carter (1992) with Oeppen
    (2008); Hyndman and Ullah (2007); Aue, Dubart Norinho and Hörmann (2015); Jiao and Ombao
    (arXiv 1910.12046); Zes (2010). The manual says where a preset departs from its source.

    Examples
    --------
    >>> from distforecasters import preset
    >>> preset("lqd-kalman-paper", observations="samples", reducer__n_components=4).reducer
    FPCA(n_components=4)
    """
    check_choice("name", name, PRESETS)
    return PRESETS[name]().set_params(**parameters)
