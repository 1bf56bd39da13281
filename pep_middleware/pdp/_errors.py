"""Why the decision point did not answer."""

from ..config.text import one_line


class PDPError(Exception):
    """The PDP refused a call: a name is unknown, a user is disabled, or a policy cannot be evaluated.

    The message gives the cause on one line, and never holds a secret or a token. A denial is not an error:
    `ReferencePDP.evaluate` returns it as a value.
    """

    def __str__(self) -> str:
        return one_line(super().__str__())


class Refusal(PDPError):
    """An error as Keycloak sends it. `hint` is for Python callers and stays off the wire."""

    def __init__(self, status: int, error: str, description: str | None = None, hint: str = "") -> None:
        super().__init__(hint or description or error)
        self.status = status
        self.error = error
        self.description = description


def invalid_grant(description: str) -> Refusal:
    return Refusal(400, "invalid_grant", description)


def invalid_request(description: str, status: int = 400) -> Refusal:
    return Refusal(status, "invalid_request", description)
