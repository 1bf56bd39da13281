"""The commands' output, errors and exit codes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Self

import click

from ..config.errors import ConfigError
from ..config.text import one_line
from ..keycloak.errors import KeycloakError, ServerUnavailableError, without_tokens

EXIT_FAILED = 1

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class BadInput(click.ClickException):
    """An error that ends a command with exit code 2."""

    exit_code = 2

    def __init__(self, message: str, *further_lines: str) -> None:
        super().__init__("\n".join(map(printable, (message, *further_lines))))

    @classmethod
    def of(cls, error: "BadInput | ConfigError", place: str = "") -> Self:
        if isinstance(error, ConfigError):
            error = ConfigError(*map(one_line, error.problems))
        first, *further = str(error).split("\n")
        return cls(place + first, *further)

    def show(self, file: IO[Any] | None = None) -> None:
        click.echo(f"Error: {self.message}", file, err=True)


class Unreachable(BadInput):
    """An error that ends a command with exit code 3, because the server is unreachable."""

    exit_code = 3


@contextmanager
def handle_errors(as_json: bool = False) -> Iterator[None]:
    """Turn a config error or a server error into a message and an exit code."""
    try:
        try:
            yield
        except ConfigError as error:
            raise BadInput.of(error) from None
        except KeycloakError as error:
            raise (Unreachable if is_outage(error) else BadInput)(error.log_message) from None
    except BadInput as failure:
        if as_json:
            echo_json({"error": failure.message})
        raise


def is_outage(error: KeycloakError) -> bool:
    """Whether the server is down. A 404 comes from a server that is up, about a wrong realm or URL."""
    return isinstance(error, ServerUnavailableError) and error.status != 404


def printable(text: str) -> str:
    """Mask tokens and escape control characters, since names come from files and servers."""
    return one_line(without_tokens(text))


def echo(line: str = "", **style: Any) -> None:
    click.secho(printable(line), **style)


def echo_json(document: Any) -> None:
    click.echo(without_tokens(json.dumps(document, indent=2)))


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
