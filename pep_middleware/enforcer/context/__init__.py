"""What a handler gets, and its questions."""

from .context import CONTEXT_KEY, AuthorizationContext, RequestContext, authorization_context

__all__ = ["CONTEXT_KEY", "AuthorizationContext", "RequestContext", "authorization_context"]
