"""What every page must be, wide and narrow, in light and dark. With SCREENSHOTS=FOLDER it keeps pictures."""

import functools
import os
from pathlib import Path

from tests.conformance.tools import cache_folder, run_tool

_AXE_VERSION = "4.14.1"
_VIEWS = [(width, scheme) for width in (1280, 360) for scheme in ("light", "dark")]


def check_looks(page, name):
    for width, scheme in _VIEWS:
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        if folder := os.environ.get("SCREENSHOTS"):
            area = {"x": 0, "y": 0, "width": width, "height": 2400}
            page.screenshot(path=Path(folder, f"{name}-{width}-{scheme}.png"), full_page=True, clip=area)
        overflow = page.evaluate("document.documentElement.scrollWidth - innerWidth")
        assert overflow <= 0, f"{name} scrolls sideways at {width} pixels"
        if (width, scheme) in (_VIEWS[0], _VIEWS[-1]):
            assert _serious_findings(page) == [], f"{name} at {width} pixels, {scheme}"
    page.set_viewport_size({"width": 1280, "height": 800})


def _serious_findings(page):
    page.evaluate(f"() => {{ {_axe()} }}")
    violations = page.evaluate("axe.run({resultTypes: ['violations']}).then(found => found.violations)")
    return [
        (each["id"], [node["html"] for node in each["nodes"][:3]])
        for each in violations
        if each["impact"] in ("serious", "critical")
    ]


@functools.cache
def _axe():
    return (npm_package("axe-core", _AXE_VERSION) / "axe.min.js").read_text()


def npm_package(name, version):
    """The folder of a package, which is fetched once."""
    home = cache_folder() / f"{name}-{version}"
    folder = home / "node_modules" / name
    if not (folder / "package.json").is_file():
        run_tool(
            "npm",
            "install",
            "--no-audit",
            "--no-fund",
            "--ignore-scripts",
            "--prefix",
            home,
            f"{name}@{version}",
        )
    return folder
