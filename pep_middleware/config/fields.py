"""The kinds of value that config keys take, with the leniency that hand-written files need."""

import json
import re
from collections.abc import Callable
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

import httpx
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    SecretStr,
    model_validator,
)

from .errors import nearest
from .syntax.am_patterns import split_pattern
from .syntax.patterns import Pattern
from .syntax.placeholders import Template
from .syntax.pointers import check_pointer
from .syntax.redis_urls import clean_redis_url

HTTP_TOKEN = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_SHORTEST_SECRET = 32
_HTTP_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_OTHER_HTTP_METHODS = (
    *("CONNECT", "TRACE", "QUERY", "SEARCH", "REPORT", "PURGE", "LINK", "UNLINK", "MERGE", "LIST"),
    *("PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "ACL"),
)
KNOWN_METHODS = _HTTP_METHODS + _OTHER_HTTP_METHODS


def _key_of(field_name: str) -> str:
    return field_name.replace("_", "-")


class Section(BaseModel):
    """An object in the config. Keys are the field names with hyphens; `null` means left out."""

    model_config = ConfigDict(
        alias_generator=_key_of,
        arbitrary_types_allowed=True,
        defer_build=True,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    @classmethod
    def key_names(cls) -> list[str]:
        # Not `field.alias`: before pydantic 2.12 that is unset until the model is first used.
        return [_key_of(name) for name in cls.model_fields]

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = cls.key_names()
        # Pydantic's error for an unknown key holds only the key's value, so put the valid names there.
        return {
            key: value if key in known else known
            for key, value in data.items()
            if value is not None or key not in known
        }


class Choice(StrEnum):
    """A fixed set of words, read in any letter case."""

    @classmethod
    def _missing_(cls, value: object) -> Any:
        name = value.strip().upper().replace("-", "_") if isinstance(value, str) else ""
        return cls.__members__.get(name)


def one_of(choices: type[Choice]) -> BeforeValidator:
    def check(value: Any) -> Choice:
        try:
            return choices(value)
        except ValueError:
            hint = nearest(value, choices, cutoff=0.5) if isinstance(value, str) else None
            suffix = f"; the nearest is {hint}" if hint else ""
            raise ValueError(f"must be one of {', '.join(choices)}{suffix}") from None

    return BeforeValidator(check)


def reveal(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def _parsed(parse: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(parse, json_schema_input_type=str)


def _text(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError("must be text")
    if not value.strip():
        raise ValueError("must not be empty")
    if re.search("[\ud800-\udfff]", value):
        raise ValueError("is not valid Unicode")
    return value


def _whole_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    return value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _line(value: Any) -> str:
    text = _text(value).strip()
    if not text.isprintable():
        raise ValueError("holds a control character, or an invisible one such as a no-break space")
    return text


def _header_value(value: Any) -> str:
    text = ", ".join(map(_line, as_list(value)))
    if not text.isascii():
        raise ValueError("must be ASCII, because it is sent in a header")
    return text


def _header_name(value: Any) -> str:
    if not HTTP_TOKEN.fullmatch(name := _line(value)):
        raise ValueError("may hold only letters, digits and hyphens")
    return name


def check_method(value: Any) -> str:
    # A misspelt method would leave the real one unlisted, and so open to any permission.
    method = _line(value).upper()
    if method in KNOWN_METHODS:
        return method
    hint = nearest(method, _HTTP_METHODS, cutoff=0.6)
    if hint or not method.replace("-", "").isalpha() or method in ("ALL", "ANY") or not method.isascii():
        suffix = f"; the nearest is {hint}" if hint else "; list each method in an entry of its own"
        raise ValueError(f"is not an HTTP method{suffix}")
    return method


def check_url(value: Any) -> str:
    text = _line(value)
    try:
        url = httpx.URL(text)
        is_http = url.scheme in ("http", "https") and bool(url.host) and 0 <= (url.port or 0) < 65536
    except (httpx.InvalidURL, ValueError):
        is_http = False
    if not is_http:
        raise ValueError("must be a URL that starts with http:// or https://")
    if " " in text:
        raise ValueError("must be a URL, which has no space; write one as %20")
    return text


def _service_url(value: Any) -> str:
    text = check_url(value)
    if "{" in text:
        raise ValueError("takes no placeholders; send request values in 'parameters' or 'headers'")
    if "@" in urlsplit(text).netloc:
        raise ValueError("must not hold a user name or password")
    return text


def _base_url(value: Any) -> str:
    text = _service_url(value).rstrip("/")
    if "?" in text or "#" in text:
        raise ValueError("must not have a query or fragment")
    if re.search(r"/realms/[^/]+(/protocol/.*|/\.well-known/.*)?$", text):
        raise ValueError("must end before /realms/; the realm's name goes in 'realm'")
    return text


def _app_url(value: Any) -> str:
    """An app's URL, spelt as a browser spells it in `Origin`, with no trailing slash."""
    url = httpx.URL(_own_url(value))
    path = url.raw_path.decode().rstrip("/")
    if re.search("[;,]|//", path):
        raise ValueError("has a path that a cookie cannot be limited to")
    return f"{url.scheme}://{url.netloc.decode()}".removesuffix(f":{_DEFAULT_PORTS[url.scheme]}") + path


def _own_url(value: Any) -> str:
    text = check_url(value)
    if re.search("[?#{]", text) or "@" in urlsplit(text).netloc:
        raise ValueError("must not have a user name, a query, a fragment or a placeholder")
    return text


def _long_secret(value: Any) -> SecretStr:
    if len(text := _text(value)) < _SHORTEST_SECRET:
        fix = 'python -c "import secrets; print(secrets.token_urlsafe())"'
        raise ValueError(f"must have at least {_SHORTEST_SECRET} characters; make one with: {fix}")
    return SecretStr(text)


def _word(value: Any) -> str:
    if not re.fullmatch(r"[!#-\[\]-~]+", text := _line(value)):
        raise ValueError("must be one word of ASCII, with no quote; write several as a list")
    return text


def _redirect_target(value: Any) -> str:
    text = _line(value)
    if not text.startswith("/") and not text.lower().startswith(("http://", "https://")):
        raise ValueError("must start with a slash, http:// or https://")
    urlsplit(text)
    return quote(text, safe="".join(map(chr, range(0x21, 0x7F))))


def check_path_pattern(value: Any) -> Pattern:
    # Each of these would load and then never match, which leaves the path to a looser rule.
    if "-*-" in _line(value):
        raise ValueError("has AM's '-*-'; set 'pattern-syntax' to 'AM', or write '{name}'")
    pattern = Pattern.parse(_line(value))
    if re.search(r"<[^/<]*>", pattern.text):
        raise ValueError("write parameters as '{name}', not '<name>'")
    if re.search("%[0-9A-Fa-f]{2}", pattern.text):
        raise ValueError(
            "is percent-encoded; rules match the decoded path, so write the characters themselves"
        )
    if "?" in pattern.text:
        raise ValueError("must not hold a query; rules match the path alone")
    if any(":" in name or "*" in name for name in pattern.parameters):
        raise ValueError("a parameter is a plain '{name}' and matches one segment; use '/*' for the rest")
    if len(set(pattern.parameters)) < len(pattern.parameters):
        raise ValueError("uses a parameter name twice")
    return pattern


def _am_pattern(value: Any) -> Pattern:
    text = _line(value)
    url = split_pattern(text)
    if not url.host.isascii():
        raise ValueError("has a host that no request carries; write it in its xn-- form")
    if url.scheme is None and not text.startswith("/"):
        raise ValueError("must be a whole URL, or a path that starts with a slash")
    if re.search(r"\{[^/{]*\}|<[^/<]*>", text):
        raise ValueError("has a parameter, which AM patterns lack; write '-*-' for one segment")
    if "#" in text:
        raise ValueError("has a fragment, which no request carries; write a '#' in the path as %23")
    return Pattern.opaque(text)


def _exact_path(value: Any) -> str:
    pattern = check_path_pattern(value)
    if not pattern.is_exact:
        raise ValueError("must be one path, with no wildcard or parameter")
    return pattern.text


def _template(value: Any) -> Template:
    if isinstance(value, bool | int | float):
        value = json.dumps(value)
    if not isinstance(value, str):
        raise ValueError("must be text, or a list of texts")
    return Template.parse(value)


def _name_template(value: Any) -> Template:
    template = Template.parse(_text(value))
    if not template.placeholders:
        raise ValueError("has no placeholder; for a fixed name, use 'name'")
    if any(
        each.source == "keycloak.access_token" and each.argument is None for each in template.placeholders
    ):
        raise ValueError(
            "would put the token into a name; pick a claim, as in {keycloak.access_token['/sub']}"
        )
    if any(
        not isinstance(one, str) and not isinstance(other, str) for one, other in pairwise(template.parts)
    ):
        raise ValueError("needs some text between two placeholders, or two requests could get one name")
    return template


Text = Annotated[str, _parsed(_text)]
SingleLine = Annotated[str, _parsed(_line)]
Secret = Annotated[SecretStr, _parsed(lambda value: SecretStr(_text(value)))]
Password = Annotated[SecretStr, _parsed(lambda value: SecretStr(value if value == "" else _text(value)))]
Number = Annotated[int, BeforeValidator(_whole_number)]
Names = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
Words = Annotated[tuple[Annotated[str, _parsed(_word)], ...], BeforeValidator(as_list)]
LongSecrets = Annotated[tuple[Annotated[SecretStr, _parsed(_long_secret)], ...], BeforeValidator(as_list)]
AppUrl = Annotated[str, _parsed(_app_url)]
OwnUrl = Annotated[str, _parsed(_own_url)]
HeaderName = Annotated[str, _parsed(_header_name)]
HeaderValue = Annotated[str, _parsed(_header_value)]
Method = Annotated[str, _parsed(check_method)]
BaseUrl = Annotated[str, _parsed(_base_url)]
ServiceUrl = Annotated[str, _parsed(_service_url)]
SecretUrl = Annotated[SecretStr, _parsed(lambda value: SecretStr(check_url(value)))]
RedirectTarget = Annotated[str, _parsed(_redirect_target)]
PathPattern = Annotated[Pattern, _parsed(check_path_pattern)]
AmPathPattern = Annotated[Pattern, _parsed(_am_pattern)]
ExactPath = Annotated[str, _parsed(_exact_path)]
RedisUrl = Annotated[SecretStr, _parsed(lambda value: SecretStr(clean_redis_url(_line(value))))]
NameTemplate = Annotated[Template, _parsed(_name_template)]
Templates = Annotated[tuple[Annotated[Template, _parsed(_template)], ...], BeforeValidator(as_list)]
Pointers = Annotated[tuple[Annotated[str, AfterValidator(check_pointer)], ...], BeforeValidator(as_list)]
