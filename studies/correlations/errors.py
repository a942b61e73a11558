"""The one exception that fitting raises."""


class FitError(ValueError):
    """The points cannot be fitted. The message names the cause and the way out."""
