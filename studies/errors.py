"""The one exception that the store raises."""


class StoreError(ValueError):
    """Bad input or a failing database. The message names the place, the cause and the way out."""


class NotFound(StoreError):
    """No study or job has this name."""


class Taken(StoreError):
    """The name is in use, or the study is being written."""


class QueueFull(StoreError):
    """The service has as many jobs as it allows."""
