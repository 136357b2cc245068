"""Optima known from exhaustive search and from the literature."""

import pytest

import tiepoint

pytestmark = pytest.mark.slow

OPTIMA_KW = {
    "baran33": 139.551,
    "kashem33": 139.551,
    "nagaraju33": 121.828,
    "baran69": 98.605,
    "das70": 301.645,
    "zhang118": 869.730,
    "mantovani136": 280.193,
    "malmer533": 431.670,
}


def assert_proved(result, loss_kw):
    assert result.status == "optimal"
    assert result.value == pytest.approx(loss_kw, abs=5e-4)
    assert result.value * (1 - 1e-4) <= result.bound <= result.value
    assert result.gap <= 1e-4
    assert result.flow.within_limits


@pytest.mark.parametrize("case", OPTIMA_KW)
def test_bundled_optimum(case):
    result = tiepoint.solve(case)
    assert_proved(result, OPTIMA_KW[case])
    assert result.certificate.cone_gap < 1e-4
    assert tiepoint.flow(case, open=result.open).loss_kw == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("options", "loss_kw", "opened"),
    [
        ({"formulation": "socp"}, 139.551, "7 9 14 32 37"),
        ({"vmin": 0.94}, 139.978, "7 9 14 28 32"),
        ({"max_switching": 2}, 153.493, "8 33 34 36 37"),
        ({"max_switching": 4}, 144.537, "7 11 34 36 37"),
        ({"keep_switches": True}, 202.677, "33 34 35 36 37"),
    ],
)
def test_baran33_under_options(options, loss_kw, opened):
    result = tiepoint.solve("baran33", **options)
    assert_proved(result, loss_kw)
    assert result.open == tuple(opened.split())


@pytest.mark.parametrize("options", [{"load_model": "composite"}, {"out_of_service": "6"}])
def test_baran33_matches_exhaustive_search(options):
    expected = tiepoint.solve("baran33", formulation="exhaustive", **options)
    assert_proved(tiepoint.solve("baran33", **options), expected.value)


def test_scip_on_the_true_cones_agrees():
    pytest.importorskip("pyscipopt")
    result = tiepoint.solve("baran33", solver="scip")
    assert_proved(result, 139.551)
    assert result.open == ("7", "9", "14", "32", "37")


def test_lindistflow_verifies_its_plan_and_leaves_the_gap_open():
    result = tiepoint.solve("baran33", formulation="lindistflow")
    assert (result.status, result.value) == ("feasible", pytest.approx(139.551, abs=5e-4))
    assert 0.9 * result.value < result.bound < 0.99 * result.value


def test_the_answer_is_repeatable():
    first, second = (tiepoint.solve("baran69") for _ in range(2))
    assert (first.open, first.value, first.bound) == (second.open, second.value, second.bound)
    assert first.certificate.input_sha256 == second.certificate.input_sha256
    other = tiepoint.solve("baran69", vmin=0.91).certificate
    assert other.input_sha256 != first.certificate.input_sha256
    assert other.case_sha256 == first.certificate.case_sha256
