"""The values of --set."""

import ast
import math
from contextlib import suppress
from typing import Any

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}


def parse_settings(texts: list[str]) -> dict[str, Any]:
    """A value is a Python literal, a list with commas such as 0,inf or last,mean, or else text."""
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise ValueError(f"--set takes PARAM=VALUE; got {text!r}.")
        if name == "observations":
            raise ValueError("observations follows from --kind, and cannot be set.")
        parsed = _parse(value)
        lone = name.endswith("candidates") and isinstance(parsed, str)
        settings[name] = [parsed] if lone else parsed
    return settings


def _parse(text: str) -> Any:
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text)
    if "," in text or text.startswith("["):
        items = (item.strip() for item in text.strip("[]()").split(","))
        return [_parse(item) for item in items if item]
    return _WORDS.get(text.lower(), text)
