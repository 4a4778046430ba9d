"""The result of a comparison: its scores, and the tables, tests and plot that a paper needs."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from .._numerics.checks import METRIC_NAMES, check_choice, check_count, check_number
from ..diagnostics._comparison import confidence_set_pvalues, diebold_mariano_test, fewest_origins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COVERAGE = "coverage"


class Comparison:
    """The result of `compare`.

    A mean loss is NaN for a forecaster that failed at any origin of the data set, since a mean over
    fewer origins could not be compared with the others. Periods without an observation are skipped.

    Attributes
    ----------
    scores : pandas.DataFrame
        The long table of all losses, with the columns dataset, forecaster, origin (the last period
        known), step, metric and value.
    coverage : pandas.DataFrame
        The share of what came that lay within the forecast interval, for each forecaster and data
        set. ``table("coverage")`` gives it by step.
    seconds : pandas.DataFrame
        The mean time of one fit and its forecast, for each forecaster and data set.
    failures : pandas.DataFrame
        A row for each failure, with its dataset, forecaster, origin and error.
    adaptations : pandas.DataFrame
        A row for each forecaster that had to be adapted to a data set, which says how.

    Examples
    --------
    >>> from distforecasters import compare
    >>> from distforecasters.datasets import load_ages_at_death
    >>> result = compare(["last", "mean"], load_ages_at_death(), "densities", origins=10)
    >>> result.confidence_set()["included"].tolist()
    [True, False]
    """

    def __init__(
        self,
        scores: pd.DataFrame,
        runs: pd.DataFrame,
        adaptations: dict[tuple[Hashable, Hashable], str],
        positions: dict[Hashable, Array],
    ) -> None:
        self._values = scores  # with the coverage as one more metric
        self._positions = positions  # of each data set's origins, in rows
        self._forecasters = pd.Index(runs["forecaster"].unique(), name="forecaster")
        self._runs = runs
        self.scores = scores[scores["metric"] != COVERAGE].reset_index(drop=True)
        self.failures = runs.dropna(subset="error").drop(columns="seconds").reset_index(drop=True)
        self.adaptations = pd.DataFrame(
            [(*place, text) for place, text in adaptations.items() if text],
            columns=["dataset", "forecaster", "adaptation"],
        )

    @property
    def coverage(self) -> pd.DataFrame:
        return self.table(COVERAGE, by="dataset")

    @property
    def seconds(self) -> pd.DataFrame:
        means = self._runs.groupby(["forecaster", "dataset"])["seconds"].mean().unstack()
        return means.reindex(self._forecasters, columns=list(self._positions))

    def table(
        self,
        metric: str | None = None,
        by: str | None = None,
        relative_to: Hashable = None,
        confidence: float | None = None,
    ) -> pd.DataFrame:
        """Return the mean losses, with a row for each forecaster.

        Parameters
        ----------
        metric : str, optional
            A metric's name or short name, or "coverage". By default each data set's first metric.
        by : "step" or "dataset", optional
            What the columns are. By default they are the steps of one data set, or else the data
            sets. With "step" and several data sets, the columns have both levels.
        relative_to : label of a forecaster, optional
            Divide each column by the loss of this baseline.
        confidence : float, optional
            Return the numbers as text, with a star on the members of each column's model
            confidence set at this level.

        Returns
        -------
        pandas.DataFrame
            Its `to_latex` and `to_csv` write it out.
        """
        is_single = len(self._positions) == 1
        by = by or ("step" if is_single else "dataset")
        check_choice("by", by, ["step", "dataset"])
        columns = {}
        for dataset in self._positions:
            for step in self._steps(dataset) if by == "step" else [None]:
                means = self._losses(dataset, metric, step).mean(skipna=False)
                if relative_to is not None:
                    if (means < 0).any():
                        raise ValueError(
                            f"Some mean values of {self._metric(dataset, metric)} are negative, so "
                            "ratios would mislead. Subtract the baseline's row of the table."
                        )
                    means = means / means[self._known(relative_to)]
                if confidence is not None:
                    stars = self._confidence_set(dataset, metric, step, confidence)["included"]
                    means = means.map(_three_digits) + np.where(stars, "*", "")
                columns[dataset, step] = means
        table = pd.DataFrame(columns).rename_axis(columns=["dataset", "step"])
        if by == "dataset":
            return table.droplevel("step", axis=1)
        return table.droplevel("dataset", axis=1) if is_single else table

    def test_against(
        self, baseline: Hashable, metric: str | None = None, step: int | None = None
    ) -> pd.DataFrame:
        """Test each forecaster against a baseline, by the Diebold–Mariano test.

        Parameters
        ----------
        baseline : label of a forecaster
        metric : str, optional
            As for `table`.
        step : int, optional
            The step to test. By default each origin's loss is the mean over its steps.

        Returns
        -------
        pandas.DataFrame
            The columns are dataset, forecaster, ratio (of the mean losses), statistic (negative if
            the forecaster is better) and pvalue (two-sided). The last two are NaN for the baseline,
            for a forecaster that failed, and if the origins are too few. The ratios are NaN if a
            mean loss is negative, as a log score can be.
        """
        rows = []
        for dataset in self._positions:
            losses, overlap = self._by_origin(dataset, metric, step), self._overlap(dataset, step)
            means = self._losses(dataset, metric, step).mean(skipna=False)
            theirs = losses[self._known(baseline)]
            means = means * np.nan if (means < 0).any() else means
            for label, own in losses.items():
                verdict: tuple[float, ...] = np.nan, np.nan
                can_test = len(own) >= fewest_origins(overlap) and np.isfinite(own + theirs).all()
                if can_test and label != baseline:
                    verdict = diebold_mariano_test(own, theirs, horizon=overlap)[:2]
                with np.errstate(divide="ignore", invalid="ignore"):
                    rows.append((dataset, label, means[label] / means[baseline], *verdict))
        return pd.DataFrame(rows, columns=["dataset", "forecaster", "ratio", "statistic", "pvalue"])

    def confidence_set(
        self,
        confidence: float = 0.9,
        metric: str | None = None,
        step: int | None = None,
        block_length: int | None = None,
        studentise: bool = True,
    ) -> pd.DataFrame:
        """Find the forecasters that cannot be told from the best, on each data set.

        Parameters
        ----------
        confidence : float, default 0.9
            The probability with which the set should hold the best forecaster.
        metric, step
            As for `test_against`.
        block_length : int, optional
            The length of the bootstrap's blocks of origins. By default the cube root of their
            number, or the number of successive origins whose forecasts overlap if that is larger.
        studentise : bool, default True
            Whether each resample has standard errors of its own, which keeps the set's probability
            on few origins. False gives the paper's bootstrap, whose sets are then too small.

        Returns
        -------
        pandas.DataFrame
            The columns are dataset, forecaster, loss, pvalue and included. A forecaster that failed
            has no p-value, and is not included.

        References
        ----------
        Hansen, Lunde and Nason (2011).
        """
        settings = metric, step, confidence, block_length, studentise
        sets = {dataset: self._confidence_set(dataset, *settings) for dataset in self._positions}
        return pd.concat(sets, names=["dataset"]).reset_index()

    def plot(
        self, metric: str | None = None, relative_to: Hashable = None, ax: "Axes | None" = None
    ) -> "Axes | list[Axes]":
        """Draw each forecaster's mean loss against the steps ahead.

        Parameters
        ----------
        metric, relative_to
            As for `table`.
        ax : matplotlib Axes, or a list with one for each data set, optional

        Returns
        -------
        Axes, or for several data sets a list of them
        """
        from ..plotting._diagnostics import plot_losses  # here, so that compare needs no matplotlib

        table, names = self.table(metric, "step", relative_to), list(self._positions)
        tables = {name: table[name] for name in names} if names[1:] else {None: table}
        over = "" if relative_to is None else f", relative to {relative_to}"
        axes = plot_losses(tables, [f"{self._metric(name, metric)}{over}" for name in names], ax)
        return axes if names[1:] else axes[0]

    def __repr__(self) -> str:
        metrics = ", ".join(dict.fromkeys(self._metric(name, None) for name in self._positions))
        adapted = self.adaptations.drop_duplicates(["forecaster", "adaptation"]).itertuples()
        notes = [f"{each.forecaster}: {each.adaptation}" for each in adapted]
        table = self.table().to_string(float_format="{:.4g}".format)
        return "\n".join([f"Mean {metrics}", table, *notes, *self._failure_reports()])

    def _failure_reports(self) -> list[str]:
        reports = []
        for (name, label), own in self.failures.groupby(["dataset", "forecaster"], sort=False):
            where = f" of {name!r}" if len(self._positions) > 1 else ""
            reports.append(
                f"{label} failed at {len(own)} of {len(self._positions[name])} origins{where}, "
                f"first at {own['origin'].iloc[0]}, with {own['error'].iloc[0]}"
            )
        return reports

    def _known(self, label: Hashable) -> Hashable:
        if label not in self._forecasters:
            raise ValueError(f"No forecaster is labelled {label!r}: {list(self._forecasters)} are.")
        return label

    def _of(self, dataset: Hashable) -> pd.DataFrame:
        return self._values[self._values["dataset"] == dataset]

    def _steps(self, dataset: Hashable) -> list[int]:
        return sorted(set(self._of(dataset)["step"]))

    def _metric(self, dataset: Hashable, metric: str | None) -> str:
        names = list(self._of(dataset)["metric"].unique())
        name = names[0] if metric is None else metric
        name = name if name in names else METRIC_NAMES.get(name, name)
        if name not in names:
            raise ValueError(f"The data set {dataset!r} was scored by {names}, not by {metric!r}.")
        return name

    def _losses(self, dataset: Hashable, metric: str | None, step: int | None) -> pd.DataFrame:
        """Return a row for each observed origin and step, and a column for each forecaster."""
        own = self._of(dataset)
        own = own[own["metric"] == self._metric(dataset, metric)]
        if step is not None and (own := own[own["step"] == step]).empty:
            raise ValueError(f"step must be one of {self._steps(dataset)}; got {step!r}.")
        losses = own.pivot(index=["origin", "step"], columns="forecaster", values="value")
        return losses.reindex(columns=self._forecasters).dropna(how="all")

    def _by_origin(self, dataset: Hashable, metric: str | None, step: int | None) -> pd.DataFrame:
        """Return each origin's mean loss over its steps. A failure at any leaves NaN at all."""
        if metric == COVERAGE:
            raise ValueError("Coverage is no loss, so it has no test and no confidence set.")
        losses = self._losses(dataset, metric, step)
        means = losses.groupby(level="origin").mean()
        means.loc[:, losses.isna().any()] = np.nan
        return means

    def _overlap(self, dataset: Hashable, step: int | None) -> int:
        """Return how many successive origins forecast over a common period, at most."""
        positions, horizon = self._positions[dataset], step or self._steps(dataset)[-1]
        return int(np.max(np.searchsorted(positions, positions + horizon) - range(len(positions))))

    def _confidence_set(
        self,
        dataset: Hashable,
        metric: str | None,
        step: int | None,
        confidence: float,
        block_length: int | None = None,
        studentise: bool = True,
    ) -> pd.DataFrame:
        level = 1 - check_number("confidence", confidence, 0, 1, "()")
        losses, overlap = self._by_origin(dataset, metric, step), self._overlap(dataset, step)
        if block_length is None:
            block_length = max(overlap, round(len(losses) ** (1 / 3)))
        if len(losses) < (needed := fewest_origins(check_count("block_length", block_length))):
            raise ValueError(
                f"The confidence set needs {needed} origins in blocks of {block_length}, but "
                f"{dataset!r} has {len(losses)}. Use more origins, or a nearer step."
            )
        means = self._losses(dataset, metric, step).mean(skipna=False)
        pvalues = pd.Series(np.where(means.isna(), np.nan, 0.0), means.index)
        if (is_finite := np.isfinite(means)).any():  # an infinite loss is beaten for certain
            finite, random = losses.loc[:, is_finite].to_numpy(), np.random.default_rng(0)
            pvalues[is_finite] = confidence_set_pvalues(finite, block_length, random, studentise)
        return pd.DataFrame({"loss": means, "pvalue": pvalues, "included": pvalues >= level})


def _three_digits(number: float) -> str:
    return f"{number:.0f}" if number >= 99.95 else f"{number:#.3g}"
