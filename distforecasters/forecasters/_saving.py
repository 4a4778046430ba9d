"""The format version of saved models. docs/architecture.md says when it must rise."""

from typing import Any

FORMAT = 1


def _check_format(saved: int) -> None:
    if saved > FORMAT:
        raise ValueError(
            f"This model was saved in format {saved}, and this version of distforecasters reads "
            f"formats up to {FORMAT}. Upgrade distforecasters."
        )


def restore(cls: type, saved: int) -> Any:
    """An empty object for pickle to fill, unless its parts may be classes that are unknown here."""
    _check_format(saved)
    return object.__new__(cls)


class Versioned:
    """Mixin that puts the format in the pickled state."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _check_format(state["format"])
        self.__dict__.update(state["attributes"])

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (type(self), FORMAT), self.__getstate__()
