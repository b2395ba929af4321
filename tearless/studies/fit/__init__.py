"""Constants of a flowsheet, fitted to measurements."""

from tearless.studies.fit.outcome import Fit

__all__ = ["Fit"]
