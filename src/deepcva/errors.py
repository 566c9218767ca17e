"""Everything that deepcva raises or warns on purpose."""

NOTE = "Note: "  # it begins a warning that casts no doubt on any number


class InputError(ValueError):
    """A value that cannot be used. `key` names it, or is empty when the message names a file and row."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self.message = key, message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class RunError(RuntimeError):
    """A run that cannot give a number, or cannot store or read one."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, raised once the checkpoint is safe."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal


class ModelWarning(UserWarning):
    """The run goes on, but the number needs care."""
