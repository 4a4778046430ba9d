"""Detect outliers, stuck readings and level shifts, and limit their effect on forecasts.

`departures` measures how far rows and cells lie from their usual values, and tests for outliers.
`events` finds level shifts and stuck readings, and recognises events that can be forecast. `triage`
decides how each finding is treated, `rates` estimates at which times spikes recur, and `screening`
runs these steps on a history.
"""
