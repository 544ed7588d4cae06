"""The two ways in which a call ends early. The command line shows neither as a traceback."""

from dtmarl.redaction import redacted


class UserError(ValueError):
    """Something the user can put right. The message names the key, file or value at fault."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(redacted(each) if isinstance(each, str) else each for each in args))


class NetworkNotNamedError(UserError):
    """A policy file needs a user's network, whose code runs only if the user names it."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. `exit_code` is what a shell expects after that signal."""

    def __init__(self, exit_code: int, message: str = "interrupted") -> None:
        super().__init__(message)
        self.exit_code = exit_code


def exit_code(stop: KeyboardInterrupt) -> int:
    return stop.exit_code if isinstance(stop, Interrupted) else 130
