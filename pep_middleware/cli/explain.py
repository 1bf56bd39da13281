"""`pep-middleware explain`: one request's decision, step by step."""

import re
import sys

import click

from ..config.reading import MAX_CONFIG_BYTES, decode, read_bytes
from .console import DENIED_OR_FINDINGS, BadInput, failing_plainly, json_option, say, say_json
from .subject import Subject, config_argument, subject_options
from .trials.callers import Caller, client_option
from .trials.probe import Probe, mount_option
from .trials.steps import Teller, laid_out
from .trials.trial import Trial

# As it is, after `Bearer`, in quotes, or in the token endpoint's whole answer.
_TOKEN = re.compile(
    r'(?s).*"access_token"\s*:\s*"([^"]+)".*|(?i:(?:authorization:\s*)?bearer\s+)?"?([!#-~]+)"?'
)


@click.command()
@config_argument
@click.argument("method")
@click.argument("path")
@click.option("--user", metavar="NAME", help="A server takes the password from PEP_PASSWORD, or a prompt.")
@click.option("--token-file", metavar="FILE", help="An access token or RPT; - reads standard input.")
@client_option
@click.option("--role", "roles", metavar="ROLE", multiple=True, help="Make the user up, in a realm file.")
@click.option("--group", "groups", metavar="PATH", multiple=True, help="The same, as a group's member.")
@click.option("-H", "--header", "headers", metavar="'NAME: VALUE'", multiple=True)
@click.option("--body", metavar="TEXT", help="JSON needs no Content-Type header.")
@click.option("--body-file", metavar="FILE", help="The body; - reads standard input.")
@mount_option
@subject_options()
@json_option
def explain(
    config: tuple[str, ...],
    method: str,
    path: str,
    user: str | None,
    token_file: str | None,
    client: str | None,
    roles: tuple[str, ...],
    groups: tuple[str, ...],
    headers: tuple[str, ...],
    body: str | None,
    body_file: str | None,
    mount: str,
    realm_file: str | None,
    scripts: tuple[str, ...],
    app: str | None,
    as_json: bool,
) -> None:
    """Show how one request is decided. PATH may have a query, or be a whole URL. Nothing is sent to it.

    Exits 0 if it is admitted, 1 if it is refused, 2 on bad input, 3 if the server is unreachable.
    """
    with failing_plainly(as_json):
        for is_wrong, message in (
            (user is not None and token_file is not None, "give --user or --token-file, not both"),
            (body is not None and body_file is not None, "give --body or --body-file, not both"),
            (token_file == body_file == "-", "standard input can hold the token or the body, not both"),
            (not user and (roles or groups or client), "--role, --group and --client need --user"),
        ):
            if is_wrong:
                raise BadInput(message)
        content = (body or "").encode(errors="surrogateescape") if body_file is None else _read(body_file)
        try:
            probe = Probe.parse(method, path, headers, content, mount)
        except ValueError as error:
            raise BadInput(str(error)) from None
        token = None if token_file is None else _token_in(token_file)
        subject = Subject.load(config, realm_file, scripts, app)
        trial = Trial(subject)
        if user is not None:
            token = trial.callers.token_for(Caller(user, client, roles, groups))
        result = trial.run(probe, token)
    teller, decision = Teller(subject), result.decision
    if as_json:
        say_json(teller.record(result))
    else:
        for title, line in laid_out(teller.steps(result)):
            say(line, fg=None if title != "Answer" else "green" if decision.allowed else "red")
    failure = trial.failure_to_decide(decision)
    sys.exit(failure.exit_code if failure else 0 if decision.allowed else DENIED_OR_FINDINGS)


def _read(file: str) -> bytes:
    return sys.stdin.buffer.read(MAX_CONFIG_BYTES) if file == "-" else read_bytes(file)


def _token_in(file: str) -> str:
    if file.startswith("eyJ"):
        raise BadInput("--token-file takes a file's name, or - for standard input, and not the token itself")
    try:
        found = _TOKEN.fullmatch(decode(_read(file))[0].strip())
    except UnicodeDecodeError:
        found = None
    if found is None:
        raise BadInput(f"{'standard input' if file == '-' else file} does not hold one token")
    return found[1] or found[2]
