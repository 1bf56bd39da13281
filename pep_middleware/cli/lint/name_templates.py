"""The resources that a rule's `name-template` can name."""

import re
from collections.abc import Iterable

from ...config.syntax.placeholders import Template
from ...keycloak.values import Resource


def fitting(template: Template, resources: Iterable[Resource]) -> list[Resource]:
    expression = "".join(re.escape(part) if isinstance(part, str) else ".+" for part in template.parts)
    return [resource for resource in resources if re.fullmatch(expression, resource.name, re.DOTALL)]
