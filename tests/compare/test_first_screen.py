"""The three answers that open a report are true of each kind of report, and claim no more."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
import skfem

import septa
from septa import Case, Coupled, Domain, Immobile, Medium, Request
from septa.compare import Comparison, Report, Study, check, verify
from septa.compare._judging.finding import Reason
from septa.compare._judging.uncertainty import Cause
from septa.compare._reports import figures, wording
from septa.compare._reports.first_screen import first_screen, first_screen_of_sweep
from septa.compare._reports.junit import as_junit
from septa.compare._reports.report import report_json
from septa.compare._verifying.caseless import study_results
from septa.compare._verifying.convergence import of_errors

SLAB = Medium([1], 1, left=np.inf, right=np.inf)
HEATED = Request("evolve", x=0.5, t=0.1, left_value=1)
CASE = Case(SLAB, requests=[HEATED])
INDEX, H = np.arange(8), 0.1 / 2.0 ** np.arange(4)
EXACT = (np.pi * (INDEX + 1)) ** 2
ROUGH = np.cos(5.0 * INDEX**2)
NOT_A_NUMBER = re.compile(r"\b(nan|inf)\b")


def run(errors=0.0, columns=None, **options):
    return check(CASE, {"eigenvalue": EXACT * (1 + errors), **(columns or {})}, **options)


def refined(power=2, offset=0.0, levels=4):
    tables = [
        {"h": h, "index": INDEX, "eigenvalue": EXACT * (1 + offset + h**power * (2 + ROUGH) / 9)}
        for h in H[:levels]
    ]
    return check(CASE, tables, order=2)


def says(report, right, sure, step):
    screen = first_screen(report)
    answers = [" ".join([each.lead, *each.details]) for each in screen[:3]]
    answers[0] += " ".join(screen.causes)
    for pattern, answer in zip((right, sure, step), answers, strict=True):
        assert re.search(pattern, answer), answers
        assert not re.search(r"(?<!value = )\b(nan|inf)\b", answer)


def test_one_run_that_passes_is_no_proof_and_says_what_it_leaves_out():
    with pytest.warns(septa.SeptaWarning):
        report = run(1e-5, {"residual": ROUGH}, rtol=1e-3)
    limits = r"not proof.*8 values.*1.0e-05.*0.001, could pass.*compared: evolve.*d: residual"
    says(report, "^It passes, on what was compared.*eigenvalues", limits, "^Supply what was not")


def test_one_run_that_fails_may_only_be_coarse():
    says(run(1e-3 * ROUGH), "^Not to this tolerance", "One run cannot tell", "levels.*--atol")
    says(run(0.1), "^Not to this.*Likely cause, in eigenvalues", "another might", "likely cause")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("columns", [{}, {"stderr": EXACT / 100}])
def test_values_that_are_no_numbers(bad, columns):
    report = run(np.where(INDEX == 3, bad, 0), columns)
    says(report, "^No: some values are missing", "any tolerance", "NaN")
    assert not re.search("(error|by) (nan|inf)", as_junit(report))


def test_a_study():
    right = refined()
    bound = f"relative size of {right.studies[0].rules_out:.1e}. A smaller one could pass"
    says(right, r"^It passes.*approaches the exact.*order is 2\.00", bound, "--baseline")
    says(refined(offset=0.01), "^No: .*wrong answer.*Likely", "not certain.*4 levels", "cause")
    says(refined(power=1), "^Not as claimed", "not certain", "lower order")
    says(refined(levels=2), "^septa cannot tell", "^Neither", "^Add a third")


def test_a_study_that_bounds_no_wrong_limit_says_so_in_words(tmp_path):
    study = of_errors("steep", H[:3], [1e-2, 1e-7, 1e-12], 9, 1e-16)
    assert (study.verdict, study.rules_out) == ("agree", np.inf)
    assert "no bound on a wrong limit, but the finest level errs by 1.0e-12" in study.message
    report = refined()
    report.studies = [study]
    says(report, "^It passes", "no bound on an error that refining leaves in steep", ".")
    report.case, report.comparisons = replace(CASE, medium=Medium([1], 1), requests=()), []
    report.comparisons.append(Comparison("steep", "agree", 0.0, 1.0))
    report.write(tmp_path)
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text("utf-8"))
    assert "no bound found" in page
    assert not NOT_A_NUMBER.search(page.replace("inf means no resistance", ""))


def test_monte_carlo():
    stderr = {"stderr": EXACT / 100}
    says(run(ROUGH / 100, stderr), "^It passes", "few of your standard errors", "more samples")
    says(run(ROUGH / 5, stderr), "^No: .*standard errors", "if your standard.*0.5%", ".")


def test_what_is_missing_or_has_got_worse_is_not_called_wrong(write):
    says(run(strict=True), "^It does not give all.*In agreement: eigen", "^No value", "^Supply")
    earlier = write("report.json", report_json(run(1e-5, rtol=1e-3)))
    worse = run(1e-4, rtol=1e-3, baseline=earlier)
    says(worse, "^It has got worse.*from 1e-05 to 0.0001", "need not be a fault", "new baseline")


def test_with_no_case_only_convergence_is_claimed(write):
    table = write("drag.csv", "h,drag\n" + "".join(f"{h},{7 + h * h}\n" for h in H))
    report = study_results([table], 2, None, None, None, None)
    says(report, "^It converges, but that does not show", "no exact answer", "septa check")


def test_septas_own_solvers_say_nothing_of_the_users():
    report = verify(CASE, studies=False)
    says(report, "^septa's two solvers agree.*No solver of yours", "mistake in it", "septa check")
    report.studies.append(Study("steps", "unresolved", "too stiff"))
    says(report, "agree, but a convergence study.*too stiff", "does not pass", "only as far")
    report.comparisons[0] = replace(report.comparisons[0], verdict="disagree", message="apart")
    says(report, "^septa's own solvers fail", "which values", "^Do not rely")


def test_radiation_is_not_called_exact_or_independent():
    hot = Request("steady_state", x=0.5, left_value=1, right_radiation=1)
    case = Case(SLAB.replace(right=1), requests=[hot])
    says(verify(case, studies=False), "agree", "not independent", ".")
    theirs = check(case, {"x": [0.2, 0.5, 0.8], "u": [0.9, 0.7, 0.6]})
    says(theirs, "differs from septa's finite elements", "reference is not exact", ".")


def test_another_solver_is_the_users_whatever_its_name():
    class Mine:
        name = "finite elements"

        def eigenvalues(self, count):
            return (np.pi * np.arange(1, count + 1)) ** 2

    says(verify(CASE, Mine()), "^It passes", "Not compared: modes and evolve", "baseline=")


def test_a_mesh_with_no_exact_answer():
    square = Domain(skfem.MeshTri().refined(1), 1, boundary=np.inf)
    report = verify(Case(square, eigenmodes=1, order=1))
    says(
        report, "elements converge.*No solver of yours", "wrong limit would not show", "error bars"
    )


def test_nothing_compared_is_not_a_pass():
    says(Report(CASE, "mine"), "cannot tell.*Nothing was compared", "^Neither", "^Supply")


def test_a_sweep_counts_what_did_not_agree():
    right, _, step, _ = first_screen_of_sweep(
        {"agree": 7, "disagree": 0, "unresolved": 2, "failed": 1}
    )
    assert "7 of 10" in right.lead
    assert right.details[1:] == ["Unresolved: 2.", "Could not be run: 1."]
    assert "worst cases" in step.lead


def test_every_reason_and_every_cause_has_its_words():
    assert set(Reason) - set(wording._STATEMENTS) == {Reason.UNKNOWN}
    assert set(Cause) == set(wording._CAUSES)


def test_many_fields_are_folded_but_not_those_that_fail_and_names_stay_text(tmp_path):
    names = [f"<b>`trap`, {index}" for index in range(19)]
    body = Coupled({"free": Medium([1, np.inf], 1, 2)} | {name: Immobile() for name in names})
    report = Report(Case(body, requests=[Request("evolve", x=0.5, t=1)]), "<i>mine")
    for name in body.fields:
        report.comparisons += [
            Comparison(f"{quantity} ({name})", "agree", 0.0, 1e-6) for quantity in ("u", "flux")
        ]
    columns = {"t": H, "exact": np.full(4, np.inf), "value": np.ones(4)}
    wrong = Comparison(f"content ({names[7]})", "disagree", np.inf, 1e-6, "far", H, columns)
    report.comparisons.append(wrong)
    report.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search("<[bi]>|<code>trap", page)
    opened = re.findall("<details open><summary>(.*?)</summary>", page)
    assert list(map(html.unescape, opened)) == ["free: agrees", f"{names[7]}: does not agree"]
    assert "40 of 41 quantities agree" in page


def test_the_rounding_of_a_single_value_is_not_drawn_as_a_gap():
    columns = {"fraction": np.array([0.5]), "exact": EXACT[:1], "value": EXACT[:1] + 1e-11}
    single = Comparison("critical_time", "agree", 1e-12, 1e-6, "", np.array([1e-12]), columns)
    assert np.ptp(figures.field(Report(CASE, "mine"), single).axes[0].get_ylim()) > EXACT[0] / 20
