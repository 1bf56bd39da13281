"""`pep-middleware explain`: one request's decision, step by step."""

import os
import re
import sys
from typing import Unpack

import click

from ..config.reading import MAX_CONFIG_BYTES, TextError, decode, read_bytes
from .console import EXIT_FAILED, BadInput, echo, echo_json, handle_errors, json_option
from .inputs import InputOptions, Inputs, input_options
from .runner.explainer import Explainer, format_steps
from .runner.question_spec import QuestionSpec, parse_claims
from .runner.request_spec import RequestSpec, mount_option
from .runner.runner import Runner
from .runner.users import UserSpec, client_option

# As it is, after `Bearer`, in quotes, or in the token endpoint's whole answer.
_TOKEN = re.compile(
    r'(?s).*"access_token"\s*:\s*"([^"]+)".*|(?i:(?:authorization:\s*)?bearer\s+)?"?([!#-~]+)"?'
)


@click.command()
@click.argument("arguments", nargs=-1, metavar="CONFIG [METHOD PATH]")
@click.option("--ask", metavar="RESOURCE#SCOPE", help="A handler's question, as for require.")
@click.option("--claim", "claims", metavar="NAME=VALUE", multiple=True, help="A claim that it pushes.")
@click.option("--user", metavar="NAME", help="A server takes the password from PEP_PASSWORD, or a prompt.")
@click.option("--token-file", metavar="FILE", help="An access token or RPT; - reads standard input.")
@client_option
@click.option("--role", "roles", metavar="ROLE", multiple=True, help="Make the user up, in a realm file.")
@click.option("--group", "groups", metavar="PATH", multiple=True, help="The same, as a group's member.")
@click.option("-H", "--header", "headers", metavar="'NAME: VALUE'", multiple=True)
@click.option("--body", metavar="TEXT", help="JSON needs no Content-Type header.")
@click.option("--body-file", metavar="FILE", help="The body; - reads standard input.")
@mount_option
@input_options()
@json_option
def explain(
    arguments: tuple[str, ...],
    ask: str | None,
    claims: tuple[str, ...],
    user: str | None,
    token_file: str | None,
    client: str | None,
    roles: tuple[str, ...],
    groups: tuple[str, ...],
    headers: tuple[str, ...],
    body: str | None,
    body_file: str | None,
    mount: str,
    as_json: bool,
    **options: Unpack[InputOptions],
) -> None:
    """Show how one request is decided. PATH may have a query, or be a whole URL. Nothing is sent to it.

    With --ask, show how its handler's question is answered too, or with no METHOD and PATH only that.

    Exits 0 if it is admitted, 1 if it is refused, 2 on bad input, 3 if the server is unreachable.
    """
    config, request = _split(arguments, needs_request=ask is None)
    with handle_errors(as_json):
        has_request_options = headers or mount or body is not None or body_file is not None
        for is_wrong, message in (
            (user is not None and token_file is not None, "give --user or --token-file, not both"),
            (body is not None and body_file is not None, "give --body or --body-file, not both"),
            (token_file == body_file == "-", "standard input can hold the token or the body, not both"),
            (not user and (roles or groups or client), "--role, --group and --client need --user"),
            (claims and ask is None, "--claim needs --ask"),
            (has_request_options and request is None, "--header, --body and --mount need METHOD and PATH"),
        ):
            if is_wrong:
                raise BadInput(message)
        content = (body or "").encode(errors="surrogateescape") if body_file is None else _read(body_file)
        try:
            spec = None if request is None else RequestSpec.parse(*request, headers, content, mount)
            question = None if ask is None else QuestionSpec.parse(ask, parse_claims(claims))
        except ValueError as error:
            raise BadInput(str(error)) from None
        token = None if token_file is None else _token_in(token_file)
        inputs = Inputs.load(config, options)
        runner = Runner(inputs)
        if user is not None:
            token = runner.tokens.token_for(UserSpec(user, client, roles, groups))
        result = runner.run(spec, token, question)
    explainer, decision = Explainer(inputs), result.decision
    if as_json:
        echo_json(explainer.record(result))
    else:
        for title, line in format_steps(explainer.steps(result)):
            echo(line, fg=None if title != "Answer" else "green" if decision.allowed else "red")
    failure = runner.failure_to_decide(decision)
    sys.exit(failure.exit_code if failure else 0 if decision.allowed else EXIT_FAILED)


def _split(
    arguments: tuple[str, ...], *, needs_request: bool
) -> tuple[tuple[str, ...], tuple[str, str] | None]:
    """The config's files, and then the method and the path. A method is a word that names no file."""
    has_method = len(arguments) > 1 and arguments[-2].isalpha() and not os.path.exists(arguments[-2])
    if arguments and not needs_request and not has_method:
        return arguments, None
    if len(arguments) < 3:
        raise click.UsageError("too few arguments; give CONFIG METHOD PATH, or CONFIG and --ask")
    *config, method, path = arguments
    return tuple(config), (method, path)


def _read(file: str) -> bytes:
    return sys.stdin.buffer.read(MAX_CONFIG_BYTES) if file == "-" else read_bytes(file)


def _token_in(file: str) -> str:
    if file.startswith("eyJ"):
        raise BadInput("--token-file takes a file's name, or - for standard input, and not the token itself")
    source = "standard input" if file == "-" else file
    try:
        found = _TOKEN.fullmatch(decode(_read(file)).strip())
    except TextError as error:
        raise BadInput(f"{source}: {error}") from None
    if found is None:
        raise BadInput(f"{source} does not hold one token")
    return found[1] or found[2]
