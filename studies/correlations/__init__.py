"""Short formulas fitted to points, and chosen by cross-validated relative error."""

from studies.correlations.errors import FitError
from studies.correlations.fitting import fit_form
from studies.correlations.form import Data, Form
from studies.correlations.formula import Formula
from studies.correlations.library import FORM_NAMES, named_form
from studies.correlations.piecewise import joined
from studies.correlations.search import candidates
from studies.correlations.selection import choose

__all__ = [
    "FORM_NAMES",
    "Data",
    "FitError",
    "Form",
    "Formula",
    "candidates",
    "choose",
    "fit_form",
    "joined",
    "named_form",
]
