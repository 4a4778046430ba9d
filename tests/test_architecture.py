"""The shape of the package: what is public, and which way imports point."""

import ast
import importlib
import pkgutil
from pathlib import Path

import distforecasters

ROOT = Path(distforecasters.__file__).parent
# A module may import from its own layer and from those after it.
LAYERS = [
    {"__main__", "cli"},
    {"_builtins", "plotting", "reading", "testing", "datasets"},
    {"forecasters"},
    {"_engines", "metrics"},
    {"bases", "costs", "dynamics", "estimators", "filters", "gains", "phase", "predictors"}
    | {"reducers", "registration", "transformers", "distributions"},
    {"_component", "registry", "hookspecs", "_grid", "_samples", "_rolling"},
    {"_arrays", "_checks", "_densities", "_kernels", "_seasons", "_tape"},
]


def test_imports_point_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                upward = [name for name in names if depth.get(name, 99) < depth[parts[0]]]
                assert not upward, f"{path} imports {upward}"


def test_everything_public_is_declared_and_in_the_reference():
    reference = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    for module in pkgutil.walk_packages([str(ROOT)], "distforecasters."):
        if not any(part.startswith("_") for part in module.name.split(".")):
            names = importlib.import_module(module.name).__all__
            internal = module.name.endswith((".cli", ".reading")) or not names
            assert internal or f"automodule:: {module.name}\n" in reference, module.name
