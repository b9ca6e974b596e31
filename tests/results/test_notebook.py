"""Figures in a real notebook kernel."""

import nbclient
import nbformat

SETUP = """
import mcsabc
model = mcsabc.models.NoisyAR1()
data = model.simulate({"tau2": 1, "gamma": 0.5, "sigma2": 1}, 60, seed=1)
posterior = mcsabc.fit(model, data, seed=1, ess=50)
"""
FIGURES = {
    "posterior.plot()": 1,
    "figure = posterior.plot('pairs')": 1,
    "figure": 1,
    "posterior.smooth(5).plot()": 1,
    "posterior.diagnose().plot()": 1,
    "posterior.plot(); posterior.plot('trace')": 2,
}


def test_each_figure_is_shown_once(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [nbformat.v4.new_code_cell(code) for code in (SETUP, *FIGURES)]
    nbclient.execute(nbformat.v4.new_notebook(cells=cells), timeout=120)
    shown = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in cells]
    assert shown[1:] == list(FIGURES.values())
