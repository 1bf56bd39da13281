"""The results of a table as JUnit XML, which CI servers read."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..console import BadInput, printable
from .cases import Outcome


def write_junit(file: str, suite_name: str, outcomes: Sequence[Outcome], notes: Iterable[str]) -> None:
    root, name = Element("testsuites"), printable(suite_name)
    suite = SubElement(root, "testsuite", name=name, tests=str(len(outcomes)))
    suite.set("failures", str(sum(outcome.failure is not None for outcome in outcomes)))
    suite.set("errors", "0")
    suite.set("time", f"{sum(outcome.result.decision.duration for outcome in outcomes):.3f}")
    for outcome in outcomes:
        case = SubElement(suite, "testcase", classname=name, name=printable(str(outcome.case)))
        case.set("time", f"{outcome.result.decision.duration:.3f}")
        if outcome.failure is not None:
            failure = SubElement(case, "failure", message=printable(outcome.failure))
            failure.text = "\n".join(map(printable, outcome.explanation()))
    SubElement(suite, "system-out").text = "\n".join(map(printable, notes))
    indent(root)
    try:
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        Path(file).write_bytes(tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except OSError as error:
        raise BadInput(f"{file} cannot be written: {error.strerror}") from None
