"""The errors that users meet. Each message names the cause and the remedy."""


class GbdaskError(Exception):
    """Base class of every error that gbdask raises on purpose.

    Examples
    --------
    >>> import gbdask
    >>> try:
    ...     gbdask.GBClustering(n_clusters=0).fit([[1.0], [2.0]])
    ... except gbdask.GbdaskError as error:
    ...     print(error)
    n_clusters must be 'auto' or a whole number of 1 or more; got 0.
    """

    exit_code = 1


class ParameterError(GbdaskError, ValueError):
    """A parameter is out of range, or does not suit the data."""

    exit_code = 2


class InputError(GbdaskError, ValueError):
    """The input, or a result given as input, cannot be read or cannot be clustered."""

    exit_code = 3


class OutputError(GbdaskError):
    """The output or the scratch space is refused, or cannot be written."""

    exit_code = 4


class LostWorkError(OutputError):
    """Files that a run wrote earlier are missing or damaged, so its checkpoints are worthless."""


class BusyError(OutputError):
    """Another live run is writing the same output."""

    exit_code = 5


class ResourceError(GbdaskError):
    """The work does not fit the workers, or the cluster cannot be used."""

    exit_code = 6
