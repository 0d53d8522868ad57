import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from json import loads
from pathlib import Path

import nbformat
import pytest
from reproduction.site_checks import browser

import kimpl
from kimpl.synthetic import grid_city
from kimpl.what_if import SLIDERS, WhatIf

NOTEBOOK = Path(__file__).resolve().parents[1] / "notebooks" / "11_what_if.ipynb"
PATIENCE = 300  # seconds: the kernel may have to compile the solver


@pytest.fixture(scope="module")
def city():
    return grid_city(1, size=4, zones=6, lines=3, block_km=2)


def assert_same_payment(shown, solved):
    assert shown == pytest.approx(solved.payment.upper, abs=0.5 + 1e-4 * solved.target.social_cost)


def test_every_slider_gives_what_a_cold_solve_does_and_reset_undoes_them(city):
    panel, changed = WhatIf(city, {"bpr_beta": 4}), {"bpr_beta": 4}
    report, picture = panel.report.value, panel.picture.value
    assert list(panel.sliders) == list(SLIDERS)
    for name, slider in panel.sliders.items():
        changed[name] = slider.value = slider.value + 2 * slider.step
        solved = kimpl.solve(city, changed)
        assert panel.result.parameters == solved.parameters
        assert_same_payment(panel.result.payment.upper, solved)
    assert panel.picture.value != picture
    assert f"{panel.result.payment.upper:,.0f}" in panel.report.value
    panel.reset()
    assert (panel.report.value, panel.picture.value) == (report, picture)
    assert panel.sliders["fare"].value == 3


def test_the_picture_draws_the_answer_on_show(city):
    panel = WhatIf(city)
    panel.sliders["background_level"].value = 1.1
    result, values = panel.result, panel.still()[1].set_index(["series", "item"])["value"].sort_index()
    assert (values["first", "Total"], values["now", "Total"]) == (
        panel.first.payment.upper,
        result.payment.upper,
    )
    assert values["target"].to_dict() == result.target.frequencies
    assert values["response"].to_dict() == result.transit.frequencies
    target, response = (flows.roads.set_index("road").sum(axis=1) for flows in (result.target, result.amod))
    assert values["change"].to_dict() == pytest.approx((response - target).to_dict())


def test_sliders_suit_the_city_and_its_parameters(city):
    lines = city.lines.assign(departure_cost=50.0, vehicle_capacity=[80, None, None])
    panel = WhatIf(city.replace(lines=lines), {"fare": 9.13, "theta": 0.01})
    assert set(SLIDERS) - set(panel.sliders) == {"departure_cost"}
    panel.sliders["background_level"].value = 0.9
    assert (panel.result.parameters.fare, panel.result.parameters.theta) == (9.13, 0.01)
    with pytest.raises(kimpl.InputError, match="finite theta"):
        WhatIf(city, {"theta": "inf"})


def test_a_move_that_cannot_be_solved_says_why_and_the_next_one_works(city):
    panel = WhatIf(city, {"bpr_beta": 4})
    slider = panel.sliders["background_level"]
    slider.max = slider.value = 1e100
    assert "too large to compute" in panel.status.value
    assert panel.result is panel.first
    slider.value = 0.2
    assert panel.status.value.startswith("Solved")
    assert_same_payment(panel.result.payment.upper, kimpl.solve(city, background_level=0.2, bpr_beta=4))


@contextmanager
def jupyter_lab(folder):
    """JupyterLab on loopback, with none of the user's settings. Yields its address and token."""
    homes = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    environment = os.environ | {name: str(folder / "home" / name) for name in homes}
    environment["JUPYTER_TOKEN"] = token = secrets.token_hex()
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
    ]
    command += [
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with (folder / "log").open("wb") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in (folder / "log").read_text():
            assert server.poll() is None and time.monotonic() < deadline, (folder / "log").read_text()
            time.sleep(0.2)
        facts = next(Path(environment["JUPYTER_RUNTIME_DIR"]).glob("jpserver-*.json"))
        yield loads(facts.read_text())["url"], token
    finally:
        server.terminate()  # it then stops its kernels
        server.wait(PATIENCE)


def test_the_panel_says_when_the_solver_is_compiling(city, monkeypatch):
    import numba

    from kimpl.oracles import payment
    from kimpl.runtime.compiling import NOTICE

    panel, said = WhatIf(city), []
    panel.status.observe(lambda change: said.append(change.new), "value")
    monkeypatch.setattr(payment, "solve", lambda *_, **__: numba.njit(lambda: 1)() and panel.first)
    panel.sliders["fare"].value = 2
    assert said[:2] == ["Solving…", NOTICE]


def test_in_jupyterlab_dragging_a_slider_shows_the_payment_that_solve_gives(city, tmp_path):
    from playwright.sync_api import expect

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    cell.source += f"\ninstance = {str(city.save(tmp_path / 'city'))!r}"
    nbformat.write(notebook, tmp_path / NOTEBOOK.name)
    expect.set_options(timeout=1000 * PATIENCE)
    elsewhere = []
    with browser() as chromium, jupyter_lab(tmp_path) as (base, token):
        page = chromium.new_page(viewport={"width": 1400, "height": 3200})
        page.set_default_timeout(1000 * PATIENCE)
        page.route(
            lambda url: not url.startswith(base),
            lambda route: (elsewhere.append(route.request.url), route.abort()),
        )
        page.goto(f"{base}lab/tree/{NOTEBOOK.name}?token={token}")
        page.get_by_text("| Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        page.get_by_text("Click a slider's number").last.wait_for()
        panel = page.locator(".kimpl-what-if")
        total = panel.locator("tr", has_text="Total").locator("td").nth(1)
        picture = panel.locator("img")

        def payment():
            return float(total.inner_text().replace(",", ""))

        before, first_picture = payment(), picture.get_attribute("src")
        assert_same_payment(before, kimpl.solve(city))
        slider = panel.locator(".widget-slider", has_text="Background traffic")
        track = slider.locator(".noUi-base")
        slider.locator(".noUi-handle").drag_to(
            track, target_position={"x": 0.9 * track.bounding_box()["width"], "y": 1}, force=True
        )
        expect(panel).to_contain_text("Solved in")
        level = float(slider.locator(".widget-readout").inner_text())
        assert level > 0.9
        assert abs(payment() - before) > 100
        assert_same_payment(payment(), kimpl.solve(city, background_level=level))
        assert picture.get_attribute("src") != first_picture
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
        panel.screenshot(path=tmp_path / "what_if.png")

        panel.get_by_role("button", name="Reset").click()
        expect(panel).to_contain_text("Back at the start")
        assert payment() == before
        assert not page.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    assert not elsewhere
