"""What is left out of a survey is judged by its kind."""

from asyougo_experiments.field.survey import fit_survey
from asyougo_experiments.field.survey.reasons import Kind


def test_each_reason_has_its_kind_and_keeps_its_first_example(tmp_path):
    rows = "10,-50", "20,-61", "40,-69", "50,", "60,lost", "70,gone", "80,-300"
    (path := tmp_path / "survey.csv").write_text("\n".join(["distance,rssi", *rows]))
    fit = fit_survey(path, 0)
    kinds = {why.kind: count for why, count in fit.survey.reasons.items()}
    assert kinds == {Kind.SKIPPED: 1, Kind.UNREADABLE: 2, Kind.UNUSABLE: 1}
    assert fit.survey.left_out["blank signal"] == 1
    assert "'lost'" in fit.warnings[-1] and "blank" not in fit.warnings[-1]
