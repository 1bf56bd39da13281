"""Error messages for a missing optional package."""

_PACKAGES = {
    "javascript": "quickjs-ng",
    "opentelemetry": "opentelemetry-api",
    "redis": "redis",
}


def needs_extra(extra: str) -> str:
    return needs_package(f"the {extra} extra", _PACKAGES[extra])


def needs_package(what: str, package: str) -> str:
    # Never `pep-middleware[extra]`: we are not on PyPI, so `pip install --upgrade`, or the pip of another
    # environment, would fetch whatever a stranger has published under our name.
    return f"needs {what}: pip install {package}"
