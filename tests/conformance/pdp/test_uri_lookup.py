"""The lookup of a resource by path, on random sets of overlapping patterns."""

import random

from tests.conformance.pdp.sides import both_sides
from tests.pdp.shop import shop_realm

SEGMENTS = ["a", "b", "ab", "{x}", "{y}"]
ENDINGS = ["", "", "", "/*", "/*", "/*.html", "/", "/v{n}", "/{name}.html"]
PATH_SEGMENTS = [
    *["a", "b", "ab", "7"] * 4,
    "A",
    "v1",
    "i.html",
    "{x}",
    "*",
    "..",
    ".",
    "",
    "a;p",
    "%61",
    "a%2Fb",
    "|",
]


def test_both_servers_find_the_same_resource(keycloak):
    rng, differences, found = random.Random(1), [], 0
    with both_sides(keycloak, shop_realm("pdp-uris")) as sides:
        tokens = [side.service_token() for side in sides]

        def call(method, path, **options):
            pairs = zip(sides, tokens, strict=True)
            return [
                side.protection(method, path, token, **options).raise_for_status() for side, token in pairs
            ]

        for _ in range(12):
            patterns = [
                "".join(f"/{s}" for s in rng.choices(SEGMENTS, k=rng.randint(0, 3))) + rng.choice(ENDINGS)
                or "/"
                for _ in range(rng.randint(3, 16))
            ]
            for number, pattern in enumerate(patterns):
                call(
                    "POST",
                    "resource_set",
                    json={"_id": f"uri-{number}", "name": f"r{number}", "uris": [pattern]},
                )
            for _ in range(50):
                path = "/" + "/".join(rng.choices(PATH_SEGMENTS, k=rng.randint(0, 4)))
                answers = call("GET", "resource_set", params={"uri": path, "matchingUri": True, "deep": True})
                real, reference = ([(r["name"], r["uris"]) for r in answer.json()] for answer in answers)
                found += bool(real)
                if real != reference:
                    differences.append(f"{path}: Keycloak {real}, PDP {reference}, among {patterns}")
            for number in range(len(patterns)):
                call("DELETE", f"resource_set/uri-{number}")
    assert not differences, "\n".join(differences[:12])
    assert found > 200
