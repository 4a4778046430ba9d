"""Each paper's own method, without the members and the screening that the defaults add."""

from typing import Any

from .._core.checks import check_choice
from ..dynamics import VAR, StateSpace, SwitchingVAR
from ..phase import MarkovWarping
from ..reducers import FPCA
from ..registration import ElasticRegistration
from .curve.forecaster import CurveForecaster
from .density.forecaster import DensityForecaster
from .joint.forecaster import JointDensityForecaster
from .shape.forecaster import ShapePreservingForecaster

_AS_GIVEN: dict[str, Any] = {"masses": False, "axis": "linear", "screen": False}
_PLAIN_CURVES: dict[str, Any] = {"last_value": False, "bounds": (None, None), "screen": False}
PRESETS = {
    "lqd-kalman-paper": lambda: DensityForecaster(
        support="fixed",
        reducer=FPCA(10),
        dynamics=StateSpace("level", sp=None),
        n_scenarios=1,
        **_AS_GIVEN,
    ),
    "functional-ar-paper": lambda: CurveForecaster(
        dynamics=VAR(shrinkage=0, sp=None), axis="linear", **_PLAIN_CURVES
    ),
    "shape-preserving-paper": lambda: ShapePreservingForecaster(
        registration=ElasticRegistration(penalty=0, smoothing=0),
        phase=MarkovWarping(n_phase_states=3, n_amplitude_states=2),
        dynamics=SwitchingVAR(shrinkage=0, sp=None),
        **_PLAIN_CURVES,
    ),
    "joint-density-paper": lambda: JointDensityForecaster(
        centre=False, shrinkage=0, scale=False, **_AS_GIVEN
    ),
}


def preset(name: str, **parameters: Any) -> Any:
    """A forecaster with the settings of its paper. The command line's ``--model`` takes the names.

    Parameters
    ----------
    name : str
        "lqd-kalman-paper", "functional-ar-paper", "shape-preserving-paper" or
        "joint-density-paper".
    **parameters
        Changes, as for ``set_params``.

    Examples
    --------
    >>> from distforecasters import preset
    >>> preset("lqd-kalman-paper", observations="samples", reducer__n_components=4).reducer
    FPCA(n_components=4)
    """
    check_choice("name", name, PRESETS)
    return PRESETS[name]().set_params(**parameters)
