"""The results of a table as JUnit XML, which CI servers read."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from ..console import printable


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    seconds: float
    failure: str | None
    explanation: Sequence[str]


def junit_xml(suite_name: str, entries: Sequence[Entry], notes: Sequence[str]) -> bytes:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=printable(suite_name),
        tests=str(len(entries)),
        failures=str(sum(entry.failure is not None for entry in entries)),
        errors="0",
        time=f"{sum(entry.seconds for entry in entries):.3f}",
    )
    for entry in entries:
        attributes = {"classname": printable(suite_name), "name": printable(entry.name)}
        case = ElementTree.SubElement(suite, "testcase", attributes, time=f"{entry.seconds:.3f}")
        if entry.failure is not None:
            failure = ElementTree.SubElement(case, "failure", message=printable(entry.failure))
            failure.text = "\n".join(map(printable, entry.explanation))
    ElementTree.SubElement(suite, "system-out").text = "\n".join(map(printable, notes))
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"
