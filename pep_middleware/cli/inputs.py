"""The inputs of `check`, `explain` and `test`: a config, perhaps its app, and a server or a realm file."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, TypeVar

import click

from ..config.credentials.client import ClientSecret
from ..config.loading import Settings, load
from ..config.model import DecisionCache
from ..enforcer.hooks.options import Options
from ..pdp import ReferencePDP
from ..pdp.internal import Export, Exports, backend_of
from .apps.loading import App, load_app
from .console import BadInput, printable

Command = TypeVar("Command", bound=Callable[..., Any])

_APP_HELP = "Take claim providers from this app's middleware."
_FALLBACK_SECRET = "for the reference PDP alone"


def _at_least_one(context: click.Context, _: click.Parameter, files: tuple[str, ...]) -> tuple[str, ...]:
    """Name every argument in the error, because Click would blame CONFIG for whichever is missing."""
    if not files and not context.resilient_parsing:
        arguments = (each for each in context.command.params if isinstance(each, click.Argument))
        names = " ".join(each.human_readable_name for each in arguments)
        raise click.UsageError(f"too few arguments; give {names}", context)
    return files


config_argument = click.argument("config", nargs=-1, callback=_at_least_one, metavar="CONFIG")
scripts_option = click.option(
    "--scripts", metavar="PATH", multiple=True, help="A folder or provider jar of JavaScript policies."
)


def input_options(app_help: str = _APP_HELP) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        realm_help = "Ask the reference PDP, on this realm export, folder, client or authorization settings."
        command = click.option("--app", metavar="MODULE:APP", help=app_help)(command)
        return click.option("--realm-file", metavar="FILE", help=realm_help)(scripts_option(command))

    return decorate


class InputOptions(TypedDict):
    """The values of `input_options`, as Click passes them."""

    realm_file: str | None
    scripts: Sequence[str]
    app: str | None


@dataclass(frozen=True, slots=True)
class Inputs:
    """The loaded config, app and realm file."""

    settings: Settings
    """The config as written."""
    app: App | None
    pdp: ReferencePDP | None

    @classmethod
    def load(cls, config: Sequence[str], options: InputOptions, *, warns: bool = True) -> "Inputs":
        """Load the inputs. With `warns`, print the realm file's warnings."""
        realm_file, scripts, app_name = options["realm_file"], options["scripts"], options["app"]
        if scripts and realm_file is None:
            raise BadInput("--scripts needs --realm-file")
        app = None if app_name is None else load_app(app_name)
        fallback_secret = None if realm_file is None else _FALLBACK_SECRET
        settings = load(list(config), (app and app.claim_providers) or {}, fallback_secret=fallback_secret)
        pdp = None if realm_file is None else _pdp_for(settings, realm_file, scripts, warns)
        return cls(settings, app, pdp)

    @property
    def options(self) -> Options:
        return Options(pdp=self.pdp)

    @property
    def settings_to_run(self) -> Settings:
        """The settings with no cached or repeated questions and, for a realm file, no real deployment."""
        settings = self.settings
        sync = settings.enforcement.policy_sync
        unverified = sync and sync.model_copy(update={"verify": False})
        changes = {"decision_cache": DecisionCache(lifespan=0), "policy_sync": unverified}
        settings = replace(settings, enforcement=settings.enforcement.model_copy(update=changes))
        if self.pdp is None:
            return settings
        return replace(
            settings,
            server=settings.server.model_copy(update={"issuer": ()}),
            realm_key=None,
            operations=settings.operations.model_copy(update={"shared_cache": None}),
        )


def load_pdp(export: Export, scripts: Sequence[str], url: str, *, warns: bool = True) -> ReferencePDP:
    """Load a PDP. With `warns`, print its warnings as plain lines on standard error."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        pdp = ReferencePDP(export, scripts=scripts, url=url)
    for warning in caught if warns else ():
        click.echo(printable(f"Warning: {warning.message}"), err=True)
    return pdp


def _pdp_for(settings: Settings, file: str, scripts: Sequence[str], warns: bool) -> ReferencePDP:
    server = settings.server
    export = Exports(file).choose(server.realm, "the config's 'realm'")
    pdp = load_pdp(replace(export, client_id=server.resource), scripts, server.auth_server_url, warns=warns)
    client = backend_of(pdp).state.realm.clients.get(server.resource)
    if client is not None and settings.credentials == ClientSecret(_FALLBACK_SECRET):
        client.secret = None  # As in an export that masks it: any is accepted.
    return pdp
