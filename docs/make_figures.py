"""Draw the manual's pictures: python docs/make_figures.py"""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib import pyplot

import distforecasters as df
from distforecasters import datasets, plotting

FOLDER = Path(__file__).resolve().parent / "figures"
GUIDES = ["load", "latency", "ages", "meters", "dirty-data", "benchmark"]
PAPERS = ["lqd", "shape-preserving", "joint-density"]
PAGES = ["drivers", "diagnostics", *(f"guides/{name}" for name in GUIDES)]
PAGES += [f"papers/{name}" for name in PAPERS]
README = ["distribution", "curve", "series"]  # its examples that draw a picture


def panels(rows: int, columns: int) -> list:
    size = (4.3 * columns, 3.5 * rows)
    return list(pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1].flat)


def code_of(page: Path) -> list[str]:
    return re.findall(r"```python(.*?)```", page.read_text("utf-8"), re.DOTALL)


def save(name: str) -> None:
    pyplot.savefig(FOLDER / f"{name}.png", dpi=80)
    pyplot.close()


if __name__ == "__main__":
    names: dict = {}
    blocks = [each for each in code_of(FOLDER.parent.parent / "README.md") if "plot_" in each]
    for name, block in zip(README, blocks, strict=True):
        exec(block, names)
        pyplot.gcf().set_size_inches(8, 3)
        save(f"readme-{name}")

    betas = df.DensityForecaster("samples", support="fixed").fit(datasets.make_beta_samples()[0])
    axes = panels(2, 2)
    plotting.plot_smoothing(betas, axes[:2])
    plotting.plot_modes(betas, axes[2:], n_modes=2)
    save("densities")

    for page in PAGES:
        with TemporaryDirectory() as scratch, chdir(scratch):  # the page's own code draws it
            exec("".join(code_of(FOLDER.parent / f"{page}.md")), {})
        save(Path(page).name)

    highs = datasets.load_seattle_weather()["temp_max"]
    joint = df.JointDensityForecaster().fit(highs[:-365]).update(highs[-365:], update_params=False)
    axes = panels(2, 2)
    plotting.plot_joint_density(joint, ax=axes[0])
    plotting.plot_conditionals(joint, ax=axes[1])
    plotting.plot_risk(joint, "y_size", axes[2])
    plotting.plot_calibration(joint.predict_proba(highs.index[-365:]), highs[-365:], axes[3])
    save("joint")
