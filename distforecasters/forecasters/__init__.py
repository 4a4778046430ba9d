"""The sktime classes. Import them from `distforecasters`."""
