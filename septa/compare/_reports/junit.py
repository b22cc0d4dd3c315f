"""A report as JUnit XML, with one test for each quantity."""

import math
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.finding import overall
from septa.compare._judging.study import Study
from septa.compare._reports.findings import Findings, everything, is_by_convergence
from septa.io._values.files import read_bytes, write_files
from septa.model._basics.errors import InputError

_NOT_XML = re.compile(r"[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def as_junit(findings: Findings) -> str:
    """What is unresolved fails, as the command does. What was not compared is skipped."""
    by_name = defaultdict[str, list[Comparison | Study]](list)
    for each in everything(findings):
        by_name[each.name].append(each)
    title, root = findings.case.title, ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=title, errors="0")
    for name in dict.fromkeys([*by_name, *findings.not_compared]):
        test = ElementTree.SubElement(suite, "testcase", name=name, classname=f"septa.{title}")
        if not (own := by_name.get(name)):
            ElementTree.SubElement(test, "skipped", message="the solver does not give it")
            continue
        details = [each.message for each in own if not is_by_convergence(each)]
        errors = [each.error for each in own if isinstance(each, Comparison)]
        details += [f"error {error:.2g}" for error in errors if math.isfinite(error)]
        if (verdict := overall(each.verdict for each in own)) == "agree":
            ElementTree.SubElement(test, "system-out").text = "\n".join(details)
        else:
            failure = ElementTree.SubElement(test, "failure", type=verdict, message=details[0])
            failure.text = "\n".join(details)
    for key, tag in (("tests", "testcase"), ("failures", "*/failure"), ("skipped", "*/skipped")):
        suite.set(key, str(len(suite.findall(tag))))
    ElementTree.SubElement(suite, "system-out").text = "\n".join(findings.notes)
    return _as_text(root)


def void_junit(path: Path, reason: str) -> None:
    """One failing test, so that no earlier run's file stands for a run that gave no verdict. A file
    that holds anything else is left alone."""
    with suppress(InputError, OSError):
        if path.exists() and not (path.is_file() and _may_be_replaced(path)):
            return
        root = ElementTree.Element("testsuites")
        counts = {"tests": "1", "failures": "1", "errors": "0", "skipped": "0"}
        suite = ElementTree.SubElement(root, "testsuite", counts, name="septa")
        test = ElementTree.SubElement(suite, "testcase", name="verdict", classname="septa")
        ElementTree.SubElement(test, "failure", type="no verdict", message=reason).text = reason
        write_files(path.parent, {path.name: _as_text(root)})


def _may_be_replaced(path: Path) -> bool:
    return not path.stat().st_size or b"<testsuite" in read_bytes(path)[:1000]


def _as_text(root: ElementTree.Element) -> str:
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
