"""What a device raises."""

from qiskit.providers import JobError


class DeviceError(JobError):
    """An acquisition has stopped. The message says why, what is kept, and how to go on."""

    def __str__(self) -> str:
        return str(self.message)  # Qiskit's errors would put it in quotes


class FolderTakenError(FileExistsError):
    """It holds another call's data, or another job is writing to it."""


class MismatchedRunsError(DeviceError):
    """The runs that are acquired do not belong together, so going on would not help."""
