import pytest

from asyougo_experiments.intervals import Interval


@pytest.mark.parametrize(
    ("mean", "style", "text"),
    [(-1e-9, "+.1%", "+0.0% ±0.0%"), (-0.04, ",.1f", "0.0 ±0.0"), (-0.06, ".1f", "-0.1 ±0.0")],
)
def test_what_rounds_to_zero_has_no_minus_sign(mean, style, text):
    assert Interval(mean, mean, mean).text(style) == text
