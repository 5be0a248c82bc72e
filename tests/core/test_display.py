"""Plots show the numbers that the methods give, and notebooks get them as escaped HTML."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

from plantbench.core import InputError, ProcessModel, Record, prediction_errors
from plantbench.core.models.bilinear import BilinearModel
from plantbench.estimators import ETFE, OE, EachOutput, Subspace

pyplot.switch_backend("agg")
RNG = np.random.default_rng(0)
U = RNG.normal(size=(300, 2))
LAG = ProcessModel(gain=[2, -1], tp=[[4], [2]])
RECORD = Record(
    U,
    LAG.simulate(U) * [1, 3] + 0.05 * RNG.normal(size=(300, 2)),
    input_names=["fuel", "cost $ per $\\bad"],
    output_names=["T", "<b>O2"],
    units={"T": "°C"},
)


@pytest.fixture(scope="module")
def model():
    return EachOutput(estimators=OE(nb=1, nf=1)).fit(RECORD)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_record_shows_outputs_above_inputs():
    axes = RECORD.plot()
    assert [each.get_ylabel() for each in axes[:3, 0]] == ["T [°C]", "<b>O2", "fuel"]
    np.testing.assert_array_equal(axes[3, 0].lines[0].get_ydata(), U[:, 1])
    axes[0, 0].figure.canvas.draw()  # a name is no formula


def test_each_view_draws_what_its_method_gives(model):
    at = np.array([0.1, 1.0, 2.0])
    response = model.frequency_response(at)[:, 1, 0]
    views = [
        (model.plot(at=at)[1, 0], model.step_response(at)[:, 1, 0]),
        (model.plot("impulse", at=at)[1, 0], model.impulse_response(at)[:, 1, 0]),
        ((bode := model.plot("bode", at=at))[2, 0], 20 * np.log10(np.abs(response))),
        (bode[3, 0], np.degrees(np.unwrap(np.angle(response)))),
        (model.plot(RECORD)[1, 0], model.simulate(RECORD, len(RECORD))[:, 1]),
        (model.plot("residuals", RECORD)[1, 0], prediction_errors(model, RECORD)[:, 1]),
    ]
    for axes, expected in views:
        np.testing.assert_allclose(axes.lines[-1].get_ydata(), expected, atol=1e-9)
    band = views[0][0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(model.step_band(at).upper[:, 1, 0].max())
    assert model.plot("poles")[1, 1].lines[0].get_xdata() == pytest.approx([np.exp(-0.5)], abs=0.01)


def test_a_second_model_goes_into_the_axes_of_the_first(model):
    axes = model.plot(RECORD)
    assert (Subspace(order=2).fit(RECORD).plot(RECORD, ax=axes) == axes).all()
    assert len(axes[0, 0].lines) == 3
    single = pyplot.subplots()[1]
    times = (
        ProcessModel(gain=[2], tp=[10], dead_time=[30]).plot(ax=single)[0, 0].lines[0].get_xdata()
    )
    assert times[-1] == pytest.approx(90)
    with pytest.raises(InputError, match="needs 2 × 2 axes"):
        model.plot(ax=single)


def test_a_model_without_a_step_response_shows_what_it_has():
    assert ETFE(smoothing=4).fit(RECORD).plot()[0, 0].get_xscale() == "log"
    bilinear = BilinearModel(a=[-0.5], b=[1], eta=[[0.1]])
    with pytest.raises(InputError, match=r"no step plot; plot\(record\)"):
        bilinear.plot()
    with pytest.raises(InputError, match='did you mean "residuals"'):
        bilinear.plot("residual")


def test_a_notebook_gets_tables_with_the_names_escaped(model):
    page = RECORD._repr_html_()
    assert "&lt;b&gt;O2" in page
    assert f">{U[:, 0].mean():.4g}</td>" in page
    part = model.parts[1]
    assert f">{part.standard_errors['b1_u1']:.4g}</td>" in part._repr_html_()
    assert "-&gt; T [°C], &lt;b&gt;O2" in model._repr_html_()


def test_nothing_imports_matplotlib_before_a_plot():
    code = (
        "import sys, plantbench.core, plantbench.estimators;"
        "plantbench.core.ProcessModel(gain=[1], tp=[1])._repr_html_();"
        "sys.exit(any('matplotlib' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
