"""What a release made public stays: its names, its arguments in order, and its flags.

Run this file at a release to add `released/<version>.json`. Never rewrite an older one.
"""

import argparse
import importlib
import inspect
import json
import pkgutil
from pathlib import Path

import pytest

import distforecasters
from distforecasters import registry
from distforecasters.cli._arguments import make_parser

FOLDER = Path(__file__).parent / "released"


def arguments(function):
    """Each argument in order. "=" marks a default, and "name:" one that must be named."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(p.kind, "")
        + p.name
        + ":" * (p.kind is p.KEYWORD_ONLY)
        + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The public members that this package defines, however they are inherited."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("distforecasters")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def surface():
    found = {}
    walked = pkgutil.walk_packages(distforecasters.__path__, "distforecasters.")
    for module in ["distforecasters", *(m.name for m in walked if "._" not in m.name)]:
        found[module] = None
        for name in importlib.import_module(module).__all__:
            value = resolve(f"{module}.{name}")
            found[f"{module}.{name}"] = signature(value)
            for member in members(value) if inspect.isclass(value) else []:
                found[f"{module}.{name}.{member}"] = signature(getattr(value, member))
    return found


def resolve(path):
    return pkgutil.resolve_name(path)


def signature(value):
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    plain = inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value)
    return arguments(value) if plain and not is_error else None


def flags():
    (commands,) = [a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    return [
        f"{command} {flag}"
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    ]


def registered():
    ours = [entry for entry in registry.entries() if entry.package == "distforecasters"]
    return [f"{entry.kind} {entry.name} {entry.cls.__name__}" for entry in ours]


def still_serves(now, then):
    """Old calls work if old arguments keep their places, and new ones have defaults."""
    positional = [name for name in then if ":" not in name and "*" not in name]
    kept = all(name in now or f"{name}=" in now for name in then)
    in_place = [n.rstrip("=") for n in now[: len(positional)]] == [
        n.rstrip("=") for n in positional
    ]
    optional = all(name in then or name.endswith("=") or "*" in name for name in now)
    return kept and in_place and optional


@pytest.mark.parametrize(
    ("now", "fine"),
    [
        (["a", "b=", "c="], True),
        (["a=", "b="], True),
        (["a", "c=", "b="], False),
        (["a", "b"], False),
        (["a", "b=", "c:"], False),
        (["a", "b:="], False),
        (["a"], False),
    ],
)
def test_the_rule_tells_additions_from_breaks(now, fine):
    assert still_serves(now, ["a", "b="]) == fine


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_a_release_keeps_working(path):
    release = json.loads(path.read_text("utf-8"))
    for name, then in release["names"].items():
        value = resolve(name)
        assert then is None or still_serves(arguments(value), then), name
    assert set(release["flags"]) <= set(flags())
    assert set(release["registered"]) <= set(registered())


if __name__ == "__main__":
    version = ".".join(distforecasters.__version__.split(".")[:2])
    parts = {"flags": flags(), "registered": registered()}
    names = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items())
    with (FOLDER / f"{version}.json").open("x", encoding="utf-8") as file:
        file.write(json.dumps(parts, indent=1)[:-2] + f',\n "names": {{\n{names}\n }}\n}}\n')
