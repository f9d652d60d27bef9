"""The one error that the solvers raise for input they cannot use."""


class InputError(ValueError):
    """The data or the settings cannot be used; the message names the cause and the remedy."""
