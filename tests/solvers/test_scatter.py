import numpy as np
import pytest

from benchmarks.fluorescence import fluorescence, wavelength_axes
from benchmarks.problems import load_amino
from solvers import Axis, InputError, Settings, complete
from solvers.labels.wavelengths import find_wavelengths
from solvers.prepare.scatter import cut_scatter

AUTO = Settings(scatter="auto")


@pytest.mark.parametrize("step", [2, 5])
@pytest.mark.parametrize("rayleigh", [0.5, 50])
def test_the_bands_take_all_the_scatter_and_little_else(step, rayleigh):
    case = fluorescence(3, 0, samples=4, noise=0.002, step=step, rayleigh=rayleigh, bad=False)
    cut = cut_scatter(case.data, case.axes, AUTO)
    assert set(cut.half_widths) == {"rayleigh", "second_rayleigh", "raman"}
    assert np.nanmax(np.abs(cut.data - case.clean)) < 0.005 * case.clean.max()
    assert np.isnan(cut.data).mean() < 0.25
    assert (cut.data[cut.dark] == 0).all()
    np.testing.assert_array_equal(cut.removed, np.isnan(cut.data) | cut.dark)
    np.testing.assert_array_equal(cut.data[~cut.removed], case.data[~cut.removed])


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("seed", range(4))
def test_raman_is_cut_and_scatter_offered_only_where_a_ridge_shows(seed, noise):
    options = {"samples": 4, "noise": noise, "raman": 0, "bad": False}
    ridged, smooth = (fluorescence(2 + seed, seed, rayleigh=r, **options) for r in (5, 0))
    assert "raman" not in cut_scatter(ridged.data, ridged.axes, AUTO).half_widths
    offered = cut_scatter(ridged.data, ridged.axes, Settings())
    assert offered.data is ridged.data
    assert [warning.code for warning in offered.warnings] == ["scatter_suspected"]
    assert cut_scatter(smooth.data, smooth.axes, Settings()).warnings == []


def test_the_weak_ridge_of_the_amino_acids_is_found(shared_data):
    amino = load_amino(shared_data)
    axes = wavelength_axes(amino.emission, amino.excitation)
    assert cut_scatter(amino.tensor, axes, Settings()).warnings
    assert cut_scatter(amino.tensor, axes, AUTO).half_widths == {
        "rayleigh": pytest.approx(17, abs=4)
    }


def test_given_widths_hold_in_any_order_of_modes_and_wavelengths():
    case = fluorescence(2, 0, samples=3, bad=False)
    case.data[0] = np.nan
    settings = Settings(scatter=[8, 0, 6, 0])
    cut = cut_scatter(case.data, case.axes, settings)
    assert cut.half_widths == {"rayleigh": 8, "raman": 6}
    assert np.isnan(cut.data[0]).all()
    sample, emission, excitation = case.axes
    axes = [excitation, sample, emission.take(np.arange(len(emission.labels))[::-1])]
    turned = cut_scatter(case.data[:, ::-1].transpose(2, 0, 1), axes, settings)
    np.testing.assert_array_equal(turned.data, cut.data[:, ::-1].transpose(2, 0, 1))


@pytest.mark.parametrize(
    ("labels", "modes"),
    [
        ({"id": [201, 202], "Ex": [300, 400], "Em": [250, 350]}, (2, 1)),
        ({"experiment": ["a", "b"], "b": ["300 nm", "400 nm"], "c": ["ex250", "ex350"]}, (1, 2)),
        ({"id": [201, 202], "b": [300, 400], "c": [250, 350]}, None),
        ({"emission": [0, 1], "excitation": [0, 1]}, None),
    ],
)
def test_wavelengths_are_told_by_names_or_numbers(labels, modes):
    found = find_wavelengths([Axis(*pair) for pair in labels.items()])
    assert (found and found.modes) == modes


def test_cut_cells_come_back_filled():
    case = fluorescence(2, 0, samples=5, step=8, bad=False)
    result = complete(case.data, Settings(scatter=[14, 18, 12, 0]), axes=case.axes)
    errors = np.abs(result.completed - case.clean)
    assert errors[result.removed].max() < 0.1 * case.clean.max() < case.data.max() / 10
    np.testing.assert_array_equal(result.completed[~result.removed], case.data[~result.removed])
    assert result.assessment.upper[result.removed].max() < 1.2 * case.clean.max()


def test_bad_input_names_its_cause():
    with pytest.raises(InputError, match="wavelengths in nm"):
        cut_scatter(np.ones((2, 2)), [Axis("a"), Axis("b")], AUTO)
    case = fluorescence(2, 0, samples=2)
    with pytest.raises(InputError, match="no observed cell"):
        cut_scatter(case.data, case.axes, Settings(scatter=[500]))
