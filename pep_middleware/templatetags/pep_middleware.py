"""`{% load pep_middleware %}`."""

from django.template import Context, Library

from ..enforcer.context import authorization_context

register = Library()


@register.simple_tag(takes_context=True)
def can(context: Context, resource: str, scope: str | None = None, /, **claims: object) -> bool:
    """`{% can "Notes" "delete" state=note.state as may_delete %}`. Keywords are claims to push."""
    request = getattr(context, "request", None) or context.get("request")
    if request is None:
        raise RuntimeError("{% can %} needs the request; pass it to render()")
    return authorization_context(request).can(resource, scope, claims=claims)
