"""Finding a `requires` decorator that guards nothing.

A route's decorator registers the function that it is given. A `requires` above it wraps that function too
late: the route has the bare function, and no route has the guard.
"""

import dis
import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import CodeType, FrameType
from typing import Any
from weakref import WeakKeyDictionary

NEEDS_RESOURCE = "requires needs a resource, as in requires('Notes', 'delete')"

_GUARD = "_pep_middleware_guard"


@dataclass(slots=True)
class _Guard:
    is_routed: bool = False


_guards_around: WeakKeyDictionary[Callable[..., Any], list[_Guard]] = WeakKeyDictionary()


def check_call(resource: object) -> None:
    """Raise `TypeError` for a call of `requires` that can guard nothing. `requires` must call this itself."""
    caller = inspect.currentframe()
    for _ in range(2):
        caller = caller and caller.f_back
    if caller is None:
        return
    if _discards_result(caller):
        fix = "in a handler, call authorization_context(request).require"
        raise TypeError(f"requires makes a guard for a route, and checks nothing by itself; {fix}")
    if any(_is_decorating(caller, function.__code__) for function in _layers(resource)):
        raise TypeError(NEEDS_RESOURCE)  # A bare `@requires` would take the view for the resource's function.


def _discards_result(caller: FrameType) -> bool:
    """Whether the call is a statement. An instruction has two bytes, of which the first is its operation."""
    following = caller.f_code.co_code[caller.f_lasti + 2 :: 2]
    return next((each for each in following if each != dis.opmap["CACHE"]), None) == dis.opmap["POP_TOP"]


def _is_decorating(caller: FrameType, code: CodeType) -> bool:
    """Whether the caller is on one of the function's lines, which include those of its decorators."""
    if code.co_filename != caller.f_code.co_filename or code.co_name == "<lambda>":
        return False
    last_line = max(line or 0 for _, _, line in code.co_lines())
    return code.co_firstlineno <= caller.f_lineno <= last_line


def check_is_function(view: object) -> None:
    if isinstance(view, type) or not callable(view):
        raise TypeError("requires takes a function or a method; for a class, wrap the result of as_view()")


def note_guard(view: object, guarded: object) -> None:
    """Record that `requires` has made `guarded` from `view`."""
    guard = _Guard()
    setattr(guarded, _GUARD, guard)
    for function in _layers(view):
        _guards_around.setdefault(function, []).append(guard)


def is_guarded(view: object) -> bool:
    return any(hasattr(function, _GUARD) for function in _layers(view))


def find_misplaced(views: Iterable[object]) -> str | None:
    """What is wrong, if one of an app's views has been given a guard that no route has."""
    functions = [function for view in views for function in _layers(view)]
    for function in functions:
        if hasattr(function, _GUARD):
            getattr(function, _GUARD).is_routed = True
    for function in functions:
        if not all(guard.is_routed for guard in _guards_around.get(function, ())):
            name = f"{function.__module__}.{function.__qualname__}"
            fix = "put it beneath the route's decorator, or route the function that it returns"
            return f"requires does not guard {name}; {fix}"
    return None


def _layers(view: object) -> Iterator[Any]:
    """A function, and those that its decorators have wrapped.

    It stops at a partial or a bound method, which Django's `method_decorator` decorates for each request.
    """
    seen = set()
    waiting = [view]
    while waiting:
        function = waiting.pop()
        if not inspect.isfunction(function) or function in seen:
            continue
        seen.add(function)
        yield function
        if hasattr(function, "__wrapped__"):
            waiting.append(function.__wrapped__)
        elif function.__code__.co_flags & inspect.CO_VARKEYWORDS:  # A wrapper without `functools.wraps`
            waiting.extend(enclosed_values(function))


def enclosed_values(function: Any) -> Iterator[object]:
    """The values in a function's closure."""
    for cell in getattr(function, "__closure__", None) or ():
        try:
            yield cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
