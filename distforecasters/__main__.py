"""``python -m distforecasters`` runs the command line."""

from .cli import _run_as_program

if __name__ == "__main__":
    raise SystemExit(_run_as_program())
