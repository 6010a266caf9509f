"""The features of a scenario. Each is a function that adds itself to a `Case`.

The features of one group exclude each other. They are applied in the order of this file.
"""

import math
from datetime import date, timedelta

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import rasterio
from pairs.case import DAYS, HALF, HEIGHT, WIDTH, Case
from support import write_map

from aedes_fem.models import load_model

FEATURES = {}
GROUPS = {}  # the names of the features of each
REQUIRED = ("model", "domain", "release", "start")  # groups, of which the first feature is usual
FIRST_DAY = date(2024, 1, 29)
_MODEL = """
from aedes_fem.models import Model, Parameter, Species, vacancy
D, k = Parameter("diffusion", 100), Parameter("capacity", 0.14)
mu = Parameter("mortality", 0.12)
A, F, S = Species("{}"), Species("{}", D), Species("{}", D)
H = Species("sick")
births = 2 * F * vacancy(A, k) * F / (F + S)
model = Model(
    name="sterile",
    rates={{A: births - 0.2 * A, F: 0.1 * A - mu * F, S: -0.3 * S, H: -0.2 * H}},
    females=[F], larvae=[A], introduced=[S], people=[H], cases=F * H, births={births},
)
"""


def feature(group=None):
    def register(function):
        FEATURES[function.__name__] = function
        GROUPS.setdefault(group or function.__name__, []).append(function.__name__)
        return function

    return register


def case_of(names, folder):
    """Return the case with these features, and the usual one of each required group they omit."""
    usual = [GROUPS[group][0] for group in REQUIRED if not set(GROUPS[group]) & set(names)]
    case = Case(folder)
    for name, add_to in FEATURES.items():
        if name in (*names, *usual):
            add_to(case)
    return case


@feature()
def awkward_file_names(case):
    case.file_prefix = "São João [1] #2 & 'co' 100% "


def _use_model(case, model, females, released, mortality):
    case.content["model"] = model
    case.females, case.released, case.mortality = females, released, mortality
    case.content["parameters"][mortality] = 0.12


def _model_file(case, *species, births="{}"):
    (path := case.path("model.py")).write_text(_MODEL.format(*species, births=births))
    return str(path)


@feature("model")
def built_in_model(case):
    _use_model(case, "gm-males", "females", "gm_males", "female_mortality")


@feature("model")
def genetics(case):
    _use_model(case, "spray-resistance", "females_SS", "males_RR", "female_mortality")


@feature("model")
def awkward_species(case):
    path = _model_file(case, "days", "fêmeas", "released", births="{A: births}")
    _use_model(case, path, "fêmeas", "released", "mortality")


@feature("model")
def model_object(case):
    model = load_model(_model_file(case, "larvae", "adults", "sterile"))
    _use_model(case, model, "adults", "sterile", "mortality")


def _two_zones(case, west, east):
    shapes = [case.polygon(*ends) for ends in ((0, 25), (25, WIDTH))]
    path = write_map(case.path("map.geojson"), zip(shapes, (west, east), strict=True), case.crs)
    case.content["domain"] = {"map": path, "cell_size": 12}
    case.zone = west


@feature("domain")
def awkward_zones(case):
    _two_zones(case, "+50 m", '=<b>"Sé", $1$; a.b/c')
    case.content["domain"]["crs"] = "local"


@feature("domain")
def map_in_degrees(case):
    case.crs, case.origin = "EPSG:4326", (-43.2, -22.9)
    case.metre = (1 / 111_320 / math.cos(math.radians(22.9)), 1 / 110_740)
    _two_zones(case, "house", "street")


@feature("domain")
def rectangle(case):
    case.content["domain"] = {"rectangle": [WIDTH, HEIGHT], "cell_size": 10}


@feature("domain")
def interval(case):
    case.dimension = 1
    case.content["domain"] = {"interval": WIDTH, "cell_size": 10}


@feature("domain")
def mesh_file(case):
    points = np.array([[x, y, 0.0] for x in range(0, 61, 10) for y in range(0, 41, 10)])
    corners = [5 * column + row for column in range(6) for row in range(4)]
    cells = np.array(
        [[n, n + 5, n + 1] for n in corners] + [[n + 1, n + 5, n + 6] for n in corners]
    )
    tags = [1 + (points[cells, 0].mean(axis=1) > 20)]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=data)
    meshio.write(path := case.path("mesh.msh"), mesh, "gmsh22", binary=False)
    case.content["domain"] = {"mesh": path, "crs": "local"}
    case.zone = "1"


@feature("domain")
def mesh_object(case):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [WIDTH, HEIGHT]], [6, 4])
    cells = np.arange(48, dtype=np.int32)
    is_east = dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 20
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, 1 + is_east.astype(np.int32))
    case.content["domain"] = {"mesh": (mesh, tags, {"west": 1, "east": 2})}
    case.zone = "west"


@feature()
def fine_cells_at_releases(case):
    case.content["domain"]["release_cell_size"] = 9


@feature()
def raster(case):
    values = 1 + np.arange(30.0).reshape(5, 6) / 30
    west, north = case.origin[0] - 15 * case.metre[0], case.origin[1] + 55 * case.metre[1]
    transform = rasterio.Affine(15 * case.metre[0], 0, west, 0, -15 * case.metre[1], north)
    layout = {"width": 6, "height": 5, "count": 1, "dtype": values.dtype, "crs": case.crs}
    with rasterio.open(path := case.path("shade.tif"), "w", transform=transform, **layout) as file:
        file.write(values, 1)
    case.content["domain"]["rasters"] = {"shade": {"file": path, "pixels": "values"}}
    case.scale_capacity("shade")


@feature("weather")
def weather_file(case):
    rows = [[FIRST_DAY + timedelta(n), 24 + n * 7 % 5] for n in range(-1, 2 * DAYS + 2)]
    case.content["weather"] = {"file": case.table("weather.csv", ["date", "temperature"], rows)}
    case.content["start"] = FIRST_DAY
    case.scale_capacity("temperature / 26")


@feature("weather")
def monthly_weather(case):
    case.content["weather"] = {"temperature": [24, 30] * 6}
    case.content["start"] = FIRST_DAY
    case.scale_capacity("temperature / 26")


@feature()
def wind(case):
    case.content.setdefault("weather", {})["wind"] = [2, 1][: case.dimension]


@feature("movement")
def preference(case):
    case.add("movement", preference={case.zone: f"2 + {case.eastwards}"})


@feature("movement")
def drift(case):
    case.add("movement", drift=[f"3 * {case.eastwards}", 0][: case.dimension])


@feature("movement")
def fokker_planck(case):
    case.add("movement", law="fokker-planck", preference=f"1 + {case.eastwards}")


@feature()
def barrier(case):
    if case.dimension == 1:
        case.add("barrier", at=40, permeability=2)
    else:
        case.add("barrier", line=[case.point(40, -5), case.point(40, 45)], permeability=2)


@feature("edge")
def held_edge(case):
    case.add("boundary", value=0.04, species=[case.females])


@feature("edge")
def leaky_edge(case):
    case.add("boundary", permeability=0.2)


@feature("edge")
def undisturbed_edge(case):
    case.add("boundary", value="undisturbed", permeability=2)


def _area(case):
    return WIDTH * HEIGHT if case.dimension == 2 else WIDTH


@feature("release")
def continuous_release(case):
    case.add("release", species=case.released, per_day=0.05 * _area(case))


@feature("release")
def pulses_in_a_zone(case):
    place = {"zone": case.zone}
    case.add("release", species=case.released, count=0.1 * _area(case), every=2, where=place)


@feature("release")
def ratio_release(case):
    place = case.box(5, 35)
    case.add("release", species=case.released, ratio=2, of=[case.females], every=2, where=place)


@feature("release")
def mix_at_points_of_a_file(case):
    points = case.table("sites.csv", ["x", "share"], [[*case.point(x, 22), x] for x in (11, 49)])
    species = {case.released: 0.99, case.females: 0.01}
    case.add("release", species=species, per_day=0.05 * _area(case), where={"file": points})


@feature()
def moving_release(case):
    shift = [f"10 * (t % {HALF})", 0][: case.dimension]
    count = 0.01 * _area(case)
    case.add(
        "release", species=case.released, count=count, every=2, where=case.box(0, 20), shift=shift
    )


@feature()
def release_log(case):
    days = range(1, 2 * DAYS, HALF)
    rows = [[FIRST_DAY + timedelta(n), *case.point(15, 15), 0.01 * _area(case)] for n in days]
    case.add(
        "release", species=case.released, log=case.table("log.csv", ["date", "x", "count"], rows)
    )
    case.content["start"] = FIRST_DAY


@feature()
def spray(case):
    case.add("spray", kill_rate=10, every=2, where=case.box(30, 55))


@feature()
def spray_of_some_houses(case):
    west, east = (case.polygon(x, x + 15) for x in (5, 40))
    houses = write_map(case.path("houses.geojson"), [(west, {}), (east, {})], case.crs or "local")
    case.add("spray", kill_rate=10, every=2, coverage=0.5, where={"file": houses})


@feature()
def residual_larvicide(case):
    for start in (0, HALF):
        place = {"zone": case.zone}
        case.add("larvicide", kill_rate=0.3, half_life=2, start=start, end=start + 3, where=place)


@feature()
def source_reduction(case):
    case.add("source_reduction", fraction=0.3, where=case.box(10, 45))


@feature()
def trap(case):
    clears = 0.01 * _area(case)
    case.add("trap", clears=clears, radius=6, where={"points": [case.point(22, 18)]})


@feature()
def trigger(case):
    rule = {"when": f"{case.released} > 1e-3", "every": 2}
    case.add("spray", kill_rate=10, species=[case.females], every=2, trigger=rule)


@feature()
def imported_cases(case):
    case.add("release", species="sick", count=1, every=2, where=case.box(0, 30))


@feature()
def dengue(case):
    people = {case.zone: 0.03, "default": f"0.02 * {case.eastwards}"}
    table = {
        "people": people,
        "immune": 0.2,
        "infectious": 0.05,
        "imports": 0.01 * _area(case) / 60,
    }
    case.content["dengue"] = table | {"away": 0.4, "reach": 20, "waning_rate": 0.01}


@feature()
def awkward_probes_and_areas(case):
    for name, x in (("-1", 12), ('=<i>"é", day', 47)):
        case.add("probe", name=name, at=case.point(x, 21))
        case.add("area", name=name, where=case.box(x - 9, x + 3))


@feature()
def few_rows(case):
    case.content["output"]["every"] = 3


@feature("solver")
def newton(case):
    case.content["solver"]["scheme"] = "newton"


@feature("solver")
def fixed_steps(case):
    case.content["solver"] |= {"scheme": "strang", "step": 0.25, "cross_check": False}


@feature("solver")
def well_mixed(case):
    case.content["solver"]["well_mixed"] = True


def _wild(case):
    return [species.name for species in load_model(case.scenario().model).wild]


@feature("start")
def equilibrium_start(case):
    case.content["initial"] = {"state": "equilibrium"}


@feature("start")
def steady_start(case):
    case.content["initial"] = {"state": "steady"}


@feature("start")
def formula_start(case):
    case.content["initial"] = dict.fromkeys(_wild(case), f"0.05 + 0.05 * {case.eastwards}")


@feature("start")
def placed_start(case):
    placed = {"total": 0.05 * _area(case), "where": case.box(0, 45)}
    case.content["initial"] = dict.fromkeys(_wild(case), placed)


def _go_on_from(case, changes):
    """The earlier run ends on the first day, if the case has dates."""
    formula_start(case)
    changes["days"] = 1
    if "start" in case.content:
        changes["start"] = case.content.pop("start") - timedelta(1)
    case.run(changes, out := case.path("earlier"))
    case.content["initial"] = {"from": out}


@feature("start")
def from_a_run(case):
    _go_on_from(case, {"solver": None})


@feature("start")
def from_a_well_mixed_run(case):
    _go_on_from(case, {"solver.well_mixed": True})
