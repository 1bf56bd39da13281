"""What the middleware does just before and after a view: its transaction, and the checks of its work.

Django REST framework and django-ninja handle errors inside the view, where `ATOMIC_REQUESTS` cannot see them.
A transaction of our own around such a view is rolled back if the request ends in a refusal.
"""

from collections.abc import Callable, Hashable
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any

from asgiref.sync import iscoroutinefunction, sync_to_async
from django.db import DEFAULT_DB_ALIAS, connections, router, transaction
from django.http import HttpRequest, HttpResponseBase
from django.template.response import SimpleTemplateResponse

from ..enforcer.context import CONTEXT_KEY
from ..enforcer.context.errors import PLACEHOLDER_HEADER
from ._urls import check_urls, ninja_operations

GetResponse = Callable[[HttpRequest], Any]

_BROKEN = (
    "the view caught a database error, which has undone its writes; put the statement that may fail in "
    "transaction.atomic(), or mark the view with non_atomic_requests"
)


class ViewCall:
    """One request's way through its view."""

    def __init__(self) -> None:
        self.checks: dict[Hashable, Callable[[HttpResponseBase], None]] = {}
        """Each gets the view's response before the commit, and raises to withhold it."""
        self._databases: list[str] = []
        self._transactions = ExitStack()

    @property
    def is_unfinished(self) -> bool:
        return bool(self.checks or self._databases)

    def begin(self, databases: list[str]) -> None:
        for alias in databases:
            self._transactions.enter_context(transaction.atomic(using=alias))
            self._databases.append(alias)

    def finish(self, request: HttpRequest, response: HttpResponseBase) -> HttpResponseBase:
        """Run the checks, and end the transactions. Return the response, or a refusal in its place."""
        context = request.META.get(CONTEXT_KEY)
        try:
            if context is not None and context.is_refused_by(response.status_code, response.headers):
                return _placeholder()
            if response.status_code < 400 and any(map(transaction.get_rollback, self._databases)):
                raise transaction.TransactionManagementError(_BROKEN)
            for check in list(self.checks.values()):
                check(response)
            self._databases.clear()  # So that they commit.
            return response
        except Exception as error:
            if context is None or not context.is_refused_with(error):
                raise
            return _placeholder()
        finally:
            self.close()

    def close(self) -> None:
        """End the transactions, with a rollback unless the checks have passed."""
        with self._transactions:
            self.checks.clear()
            while self._databases:
                transaction.set_rollback(True, using=self._databases.pop())


current_call: ContextVar[ViewCall | None] = ContextVar("pep_middleware.view_call", default=None)


def with_view_call(get_response: GetResponse) -> GetResponse:
    """`get_response`, with a `current_call` that is finished when it returns."""

    def respond(request: HttpRequest) -> Any:
        call = ViewCall()
        previous = current_call.set(call)
        try:
            return finish_view(request, get_response(request))
        finally:
            current_call.reset(previous)
            call.close()

    async def respond_async(request: HttpRequest) -> Any:
        call = ViewCall()
        previous = current_call.set(call)
        try:
            response = await get_response(request)
            if call.is_unfinished:
                return await sync_to_async(call.finish)(request, response)
            return response
        finally:
            current_call.reset(previous)
            if call.is_unfinished:  # The request was cancelled.
                await sync_to_async(call.close)()

    return respond_async if iscoroutinefunction(get_response) else respond


def begin_view(request: HttpRequest, view: Any) -> None:
    check_urls(request)
    if (call := current_call.get()) is not None:
        call.begin(_databases_of(request, view))


async def begin_view_async(request: HttpRequest, view: Any) -> None:
    check_urls(request)
    call = current_call.get()
    if call is not None and (databases := _databases_of(request, view)):
        await sync_to_async(call.begin)(databases)


def finish_view(request: HttpRequest, response: HttpResponseBase) -> HttpResponseBase:
    call = current_call.get()
    if call is None or not call.is_unfinished:
        return response
    return call.finish(request, response)


def _databases_of(request: HttpRequest, view: Any) -> list[str]:
    """The aliases of the databases on which the view needs our transaction."""
    is_rest_framework = hasattr(view, "cls") and hasattr(view, "initkwargs")
    aliases = {alias for alias, options in connections.settings.items() if options["ATOMIC_REQUESTS"]}
    if aliases and not is_rest_framework and not ninja_operations(view):
        return []
    if is_rest_framework and _saves_judged_rows(request, view):
        queryset = view.initkwargs.get("queryset", getattr(view.cls, "queryset", None))
        model = getattr(queryset, "model", None)
        aliases.add(DEFAULT_DB_ALIAS if model is None else router.db_for_write(model))
    return sorted(aliases - getattr(view, "_non_atomic_requests", set()))


def _saves_judged_rows(request: HttpRequest, view: Any) -> bool:
    action = getattr(view, "actions", {}).get(str(request.method).lower())
    resource = view.initkwargs.get("keycloak_resource", getattr(view.cls, "keycloak_resource", None))
    guard = view.initkwargs.get("keycloak_guard", getattr(view.cls, "keycloak_guard", None))
    is_per_object = guard is not None or callable(resource) or hasattr(view.cls, "keycloak_claims")
    return is_per_object and is_judged_as_saved(request.method, action)


def is_judged_as_saved(method: str | None, action: str | None) -> bool:
    """Whether a request creates or updates. An extra action's POST, such as `publish`, is the app's own."""
    if method == "POST":
        return action in (None, "create", "update", "partial_update")
    return method in ("PUT", "PATCH")


def _placeholder() -> HttpResponseBase:
    """What the middleware replaces with its refusal. Django calls `render` on it."""
    response = SimpleTemplateResponse([], status=403, headers={PLACEHOLDER_HEADER: "1"})
    response.content = b""
    return response
