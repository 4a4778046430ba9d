"""Check that a component, such as one from a plugin, keeps the contract of its base class."""

from collections.abc import Callable
from typing import Any

from sktime.forecasting.base import BaseForecaster

from .._base.component import fresh
from ..bases import Basis
from ..dynamics import Dynamics
from ..estimators import Estimator
from ..filters import Filter
from ..gains import Gain
from ..members import Member
from ..phase import Phase
from ..predictors import Predictor
from ..reducers import Reducer
from ..registration import Registration
from ..transformers import Transformer
from . import _filters, _inference, _representations
from ._probe import ComponentError, attempt, check_parameters

__all__ = ["ComponentError", "check_component"]

_CONTRACTS: dict[type, Callable[..., None]] = {
    Member: _inference.check_member,
    Estimator: _representations.check_density_estimator,
    Transformer: _representations.check_transformer,
    Reducer: _representations.check_reducer,
    Registration: _representations.check_registration,
    Basis: _representations.check_basis,
    Dynamics: _inference.check_dynamics,
    Filter: _filters.check_filter,
    Phase: _inference.check_phase,
    Predictor: _inference.check_predictor,
    Gain: _inference.check_gain,
}


def check_component(component: Any) -> None:
    """Run a component on small, seeded examples, and raise at the first breach of its contract.

    Parameters
    ----------
    component : class or object
        A component of any kind that can be registered. A class is built with its default arguments.
        A forecaster is passed to sktime's ``check_estimator``, which needs pytest.

    Raises
    ------
    ComponentError
        If a check fails. The message says what to change.

    Examples
    --------
    >>> from distforecasters.transformers import LQD
    >>> check_component(LQD)
    """
    cls = component if isinstance(component, type) else type(component)
    if issubclass(cls, BaseForecaster):
        from sktime.utils import check_estimator

        attempt(f"sktime's check_estimator on {cls.__name__}", check_estimator, component, True)
        return
    contract = next((check for base, check in _CONTRACTS.items() if issubclass(cls, base)), None)
    if contract is None:
        bases = ", ".join(base.__name__ for base in _CONTRACTS)
        raise ComponentError(f"{cls.__name__} must derive from one of {bases}.")
    if component is cls:
        component = attempt(f"{cls.__name__}(), which is how a registered name is built,", cls)
    check_parameters(component)
    contract(fresh(component))
