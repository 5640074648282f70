"""The ways in which a run is refused or fails."""


class InputError(ValueError):
    """A case, a file or an argument cannot be used. The command exits with 2."""


class SolverError(RuntimeError):
    """A solver did not converge. The command exits with 3."""


class WriteError(OSError):
    """Results or a checkpoint could not be written, as on a full disk. The command exits with 1."""
