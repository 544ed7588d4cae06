"""The error that is shown to people without a traceback."""


class UserError(ValueError):
    """Something the user can put right. The message names the key, file or value at fault."""
