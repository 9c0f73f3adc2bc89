"""A password that no repr, traceback or pickle shows."""

import getpass
import os
import sys
from typing import NoReturn

from ..basics import progress

PASSWORD_VARIABLE = "SPINQ_PASSWORD"


class Password:
    """From the argument, or else from the environment, or else from a prompt."""

    def __init__(self, given: str | None, prompt: str) -> None:
        if given is not None and not isinstance(given, str):
            raise ValueError("password must be text")
        text = os.environ.get(PASSWORD_VARIABLE) if given is None else given
        if text is None:
            if not (progress.in_notebook() or (sys.stdin is not None and sys.stdin.isatty())):
                raise ValueError(
                    "there is no terminal at which to ask for the password. Put it into the "
                    f"environment variable {PASSWORD_VARIABLE}."
                )
            text = getpass.getpass(prompt)
        self.reveal = lambda: text  # a closure, so that `vars` does not show it either

    def hidden_in(self, message: str) -> str:
        return message.replace(self.reveal(), "***") if self.reveal() else message

    def __repr__(self) -> str:
        return "***"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a password is never pickled. Make the device anew in the other process.")
