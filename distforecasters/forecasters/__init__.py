"""The sktime classes. Import them from `distforecasters`."""

__all__: list[str] = []
