"""Reading the server's lists. A middleware has no other way to learn what the server offers."""

from dataclasses import replace
from typing import Any, NamedTuple

from mcp import MCPError
from mcp.server import CallNext, HandlerResult, ServerRequestContext
from mcp.types import METHOD_NOT_FOUND
from pydantic import BaseModel


class ListMethod(NamedTuple):
    """`member` of its result holds the items, and `key` of an item is its name."""

    method: str
    member: str
    key: str


TOOLS = ListMethod("tools/list", "tools", "name")
PROMPTS = ListMethod("prompts/list", "prompts", "name")
RESOURCES = ListMethod("resources/list", "resources", "uri")
TEMPLATES = ListMethod("resources/templates/list", "resourceTemplates", "uriTemplate")


def as_dict(result: HandlerResult) -> dict[str, Any]:
    """A result as it is sent. Another middleware may have returned a model."""
    if isinstance(result, BaseModel):
        return result.model_dump(by_alias=True, mode="json", exclude_none=True)
    return dict(result or {})


async def read_list(
    listing: ListMethod, ctx: ServerRequestContext[Any], call_next: CallNext
) -> dict[str, dict[str, Any]]:
    """The items of every page by name, unfiltered. It is empty if the server has no such list."""
    params = {name: value for name, value in (ctx.params or {}).items() if name == "_meta"}
    items: dict[str, dict[str, Any]] = {}
    while True:
        try:
            page = as_dict(await call_next(replace(ctx, method=listing.method, params=params)))
        except MCPError as error:
            if error.code != METHOD_NOT_FOUND:
                raise
            return items
        items |= {item[listing.key]: item for item in page[listing.member]}
        if page.get("nextCursor") is None:
            return items
        params = params | {"cursor": page["nextCursor"]}
