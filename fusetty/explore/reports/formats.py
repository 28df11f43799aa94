"""A search for CI: as JSON, and as JUnit XML with one test case for each of its cases."""

import json
from xml.etree import ElementTree

from fusetty.explore.reports import text
from fusetty.explore.reports.tally import untried
from fusetty.explore.reports.wording import TEST, Wording
from fusetty.explore.result import Finding, Result, Verdict
from fusetty.model.text import printable

_VERSION = 1


def as_json(result: Result, how_to_run: text.HowToRun, wording: Wording = TEST) -> str:
    """Keys may be added within a version, but none changes its meaning."""

    def finding_of(finding: Finding) -> dict[str, object]:
        return {
            "problem": text.problem_of(finding),
            "place": finding.outcome.place,
            "summary": text.summary(finding, wording),
            "expected": finding.is_expected,
            "case": finding.case.id,
            "cases": [case.id for case in finding.cases],
            "run": how_to_run(finding.case),
            "report": text.account(result, finding, how_to_run, wording),
        }

    def case_of(verdict: Verdict) -> dict[str, object]:
        case, (name, detail) = verdict.case, _verdict(verdict)
        about = {"id": case.id, "kind": case.kind, "what": case.sentence}
        return about | {"verdict": name, "detail": detail}

    whole = {
        "version": _VERSION,
        "name": result.name,
        "passed": not result.has_failed(),
        "complete": result.is_complete and not result.left_out,
        "summary": _summary(result, how_to_run, wording),
        "seconds": round(result.seconds, 3),
        "tally": {
            "cases": result.ran,
            "right": result.right,
            "permitted": result.permitted,
            "failed": sum(len(finding.cases) for finding in result.findings),
            "not_judged": sum(map(len, result.doubts.values())),
            "not_reached": result.unreached,
            "left_out": result.left_out,
            "not_tried": untried(result, wording),
        },
        "findings": list(map(finding_of, result.findings)),
        "fixed": result.fixed,
        "cases": list(map(case_of, result.verdicts)),
    }
    return json.dumps(whole, indent=2) + "\n"


def as_junit(result: Result, how_to_run: text.HowToRun, wording: Wording = TEST) -> str:
    """An expected failure is skipped, and so is one that could not be judged."""
    name = printable(result.name)
    suite = ElementTree.Element("testsuite", name=name, time=f"{result.seconds:.3f}")

    def add(id: str, tag: str = "", message: str = "", body: str = "") -> None:
        element = ElementTree.SubElement(suite, "testcase", classname=name, name=id)
        if tag:
            ElementTree.SubElement(element, tag, message=printable(message)).text = body

    for verdict in result.verdicts:
        case, finding = verdict.case, verdict.finding
        if finding and not finding.is_expected:
            body = f"As {finding.case.id}. Run it alone: {printable(how_to_run(case))}"
            if case is finding.cases[0]:
                body = text.account(result, finding, how_to_run, wording)
            add(case.id, "failure", f"{text.title(finding)}, after {case.sentence}", body)
        elif finding or verdict.doubt or verdict.is_unreached:
            tag = "failure" if verdict.doubt and result.must_judge else "skipped"
            add(case.id, tag, ": ".join(filter(None, _verdict(verdict))))
        else:
            add(case.id)
    for id in result.fixed:
        add(f"expected {id}", "failure", f"{id} was expected to fail, but it passes")
    whole = text.report(result, how_to_run, wording)
    if result.unrepeatable:
        add("clean run", "error", whole.partition("\n")[0], whole)
    suite.set("tests", str(len(suite)))
    for key, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(key, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.SubElement(suite, "system-out").text = whole
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _summary(result: Result, how_to_run: text.HowToRun, wording: Wording) -> str:
    return text.report(result, how_to_run, wording).partition("\n")[0]


def _verdict(verdict: Verdict) -> tuple[str, str]:
    if finding := verdict.finding:
        return "expected" if finding.is_expected else "failed", text.title(finding)
    if verdict.doubt:
        return "not judged", verdict.doubt
    if verdict.is_unreached:
        return "not reached", ""
    return "permitted" if verdict.excuse else "right", verdict.excuse
