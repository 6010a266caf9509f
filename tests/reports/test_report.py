import json
import os
import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely
from matplotlib.colors import Normalize
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from support import SCENARIOS, town

import aedes_fem
from aedes_fem import Scenario
from aedes_fem.reports import page, style
from aedes_fem.reports.figures import maps, publication
from aedes_fem.reports.figures.curves import curves_figure
from aedes_fem.reports.figures.raster import Raster

TITLE = "<script>document.title = 'run'</script> & </title>"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    changes = {
        "output__report": True,
        "output__fields_every": 5,
        "release__0__where": {"box": [20, 130, 50, 180]},
    }
    return aedes_fem.run(town(title=TITLE, **changes), tmp_path_factory.mktemp("run"))


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = [
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-quic",
    ]
    flags = ["headless", "disable-gpu", "no-first-run", *quiet]
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_the_page_works_offline_and_keeps_text_as_text(result, browser):
    address = (result.folder / "report.html").as_uri()
    browser.get(address)
    assert browser.title == browser.find_element(By.TAG_NAME, "h1").text == TITLE
    field, label = (browser.find_element(By.ID, name) for name in ("field", "day"))
    last = field.get_attribute("src")
    assert label.text == f"Day 10: {result.females[-1]:,.5g} in all"
    browser.find_element(By.ID, "time").send_keys(Keys.HOME)
    assert label.text == "Day 0: 9,182.4 in all"
    assert field.get_attribute("src") != last
    browser.find_element(By.ID, "species").send_keys("gm")
    assert label.text == "Day 0: 0 in all"
    assert (
        browser.execute_script(
            "return arguments[0].decode().then(() => arguments[0].naturalWidth)", field
        )
        > 400
    )

    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    fetched = {a["request"]["url"] for a in asked if a["documentURL"] == address}
    assert {url for url in fetched if not url.startswith("data:")} == {address}


def test_a_number_of_any_length_stays_in_its_tile(tmp_path, browser):
    numbers = {f"{groups} groups": "150" + groups * ",000" for groups in (0, 1, 2, 3, 6, 40)}
    page.write_page(tmp_path / "report.html", "Tiles", "", page.tiles(numbers))
    browser.get((tmp_path / "report.html").as_uri())
    overflow = "return arguments[0].scrollWidth - arguments[0].clientWidth"
    for width in (500, 1200):
        browser.set_window_size(width, 900)
        values = browser.find_elements(By.TAG_NAME, "dd")
        for element in (*values, browser.find_element(By.TAG_NAME, "html")):
            assert browser.execute_script(overflow, element) == 0
        assert len({value.size["height"] for value in values[:-1]}) == 1  # each on one line


def test_a_raster_reproduces_a_linear_field_with_north_at_the_top(result):
    mesh = result.mesh()
    image = Raster.of(mesh, 100).image(mesh.points @ [1, 1000], by_vertex=True)
    centres = np.arange(1, 200, 2)
    assert image == pytest.approx(centres + 1000 * centres[::-1, None], rel=1e-5)


def test_pyvista_paints_what_the_raster_does(result):
    if not publication.can_render():
        pytest.skip("PyVista has no way to render here")
    view = maps.MapView(result.mesh(), 300)
    values = result.field("females")
    with publication.painter_for(view) as painter:
        rendered = painter(values, True, Normalize(0, 0.3))
    assert (
        np.abs(rendered - view.paint(values, True, Normalize(0, 0.3))[..., :3].astype(float)).mean()
        < 2
    )


@pytest.mark.parametrize("renders", [True, False])
@pytest.mark.slow
def test_report_adds_print_figures_and_an_animation(result, tmp_path, monkeypatch, renders):
    if not renders:
        monkeypatch.setattr(publication, "can_render", lambda: False)
    aedes_fem.report(folder := shutil.copytree(result.folder, tmp_path / "moved"))
    assert all(
        (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in ("map", "curves")
    )
    assert Image.open(folder / "map.png").width > 3000
    assert Image.open(folder / "animation.gif").n_frames == 3


@pytest.mark.parametrize(("mixed", "pictures"), [(False, {"map", "curves"}), (True, {"curves"})])
def test_intervals_and_well_mixed_runs_get_their_pages(tmp_path, mixed, pictures):
    aedes_fem.run(
        Scenario.load(SCENARIOS / "mendelian.toml", {"days": 6, "solver.well_mixed": mixed}),
        tmp_path,
    )
    assert {path.stem for path in tmp_path.glob("*.png")} == pictures
    assert "At the probes" in (tmp_path / "report.html").read_text()


def test_a_raster_finds_the_cell_under_each_pixel_and_none_in_a_hole(result):
    mesh = result.mesh()
    centres = mesh.points[mesh.cells].mean(axis=1)
    kept = np.hypot(*(centres - 100).T) > 40
    holed = replace(mesh, cells=mesh.cells[kept], cell_zones=mesh.cell_zones[kept])
    raster = Raster.of(holed, 77)
    places = (np.arange(77) + 0.5) * 200 / 77
    pixels = shapely.points(*np.meshgrid(places, places[::-1]))
    triangles = shapely.polygons(holed.points[holed.cells])
    inside = raster.cells >= 0
    assert np.array_equal(inside, shapely.dwithin(shapely.union_all(triangles), pixels, 1e-4))
    assert shapely.dwithin(triangles[raster.cells[inside]], pixels[inside], 1e-4).all()
    for values, by_vertex in ((holed.points[:, 0], True), (holed.cell_zones, False)):
        image = maps.colours(raster.image(values, by_vertex), Normalize(0, 200))
        assert np.array_equal(np.asarray(image)[..., 3], 255 * inside)


@pytest.mark.parametrize("scale", [1, 1.234e-7, 1e13])
def test_no_label_leaves_its_figure_or_meets_another_panel(result, scale, monkeypatch):
    stored = type(result).field
    monkeypatch.setattr(type(result), "field", lambda *words: scale * stored(*words))
    scaled = replace(result, totals={name: scale * n for name, n in result.totals.items()})
    with style.styled():
        view = maps.MapView(result.mesh(), 100)
        for figure in (curves_figure(scaled), maps.field_figure(scaled, view)):
            boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends)]
            assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
