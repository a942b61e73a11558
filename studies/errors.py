"""The one exception that the store raises."""


class StoreError(ValueError):
    """Bad input or a failing database. The message names the place, the cause and the way out."""
