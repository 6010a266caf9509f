"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from aedes_fem.base.errors import InputError
from aedes_fem.base.version import __version__
from aedes_fem.cli.console import is_first_process

_RANGE = "KEY=LOW:HIGH"


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError`, and prints its help on one rank only."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -43.2,-22.8 is no option

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        if is_first_process():
            super().print_help(file)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers and commas, found '{text}'") from None


def _day(text: str) -> float | str:
    try:
        return text if text == "all" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or all, found '{text}'") from None


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, found '{text}'")
    return key.strip(), value


def _number_of(text: str) -> tuple[str, float]:
    key, value = _assignment(text)
    numbers = _numbers(value)
    if len(numbers) != 1:
        raise argparse.ArgumentTypeError(f"expected one number after {key}=, found '{value}'")
    return key, numbers[0]


def _range_of(text: str) -> tuple[str, tuple[float, float]]:
    key, value = _assignment(text)
    numbers = _numbers(value.replace(":", ","))
    if len(numbers) != 2:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH after {key}=, found '{value}'")
    return key, (numbers[0], numbers[1])


def _values_or_range(text: str) -> tuple[str, str | tuple[float, float]]:
    is_range = re.fullmatch(r"[^=]*=[-+.\deE_ ]+:[-+.\deE_ ]+", text)
    return _range_of(text) if is_range else _assignment(text)


def _key_or_range(text: str) -> str | dict[str, tuple[float, float]]:
    if "=" not in text:
        return text
    key, ends = _range_of(text)
    return {key: ends}


def _add_repeated(parser: _Parser, flag: str, kind: Any, form: str, text: str) -> None:
    """Add an option that may be given many times."""
    parser.add_argument(flag, type=kind, action="append", default=[], metavar=form, help=text)


def _add_set_option(parser: _Parser) -> None:
    _add_repeated(parser, "--set", _assignment, "KEY=VALUE", "change a dotted key; KEY= removes it")


def _add_output_options(parser: _Parser, *, required: bool = True, resume: bool = True) -> None:
    parser.add_argument("--out", required=required, metavar="DIR", help="the folder for results")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    if resume:
        parser.add_argument("--resume", action="store_true", help="continue after a stop or a kill")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments. `command` names the function in `commands` that takes them."""
    parser = _Parser(prog="aedes-fem", description="Aedes aegypti on real city maps.")
    parser.add_argument("--version", action="version", version=f"aedes-fem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_commands(commands)

    words = sys.argv[1:] if argv is None else argv
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _add_commands(commands: "argparse._SubParsersAction[_Parser]") -> None:
    """Add every command, in the order in which --help lists them."""

    def command(name: str, text: str, scenario: str | None = "a TOML file") -> _Parser:
        parser = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        if scenario:
            parser.add_argument("scenario", metavar="SCENARIO", help=scenario)
            _add_set_option(parser)
        return parser

    init = command("init", "write a runnable example", scenario=None)
    init.add_argument("folder", metavar="DIR")
    init.add_argument("--overwrite", action="store_true", help="replace its files")

    command("check", "validate a scenario without running it, and say what was understood")

    run = command("run", "simulate a scenario")
    _add_output_options(run)
    run.add_argument("--well-mixed", action="store_true", help="solve the ODE reduction instead")

    mesh = command("mesh", "turn a map into a mesh with zones, and draw it", scenario=None)
    _add_mesh_options(mesh)

    models = command("models", "list the models, or show one", scenario=None)
    models.add_argument("name", nargs="?", metavar="NAME", help="or the path of a model file")

    analyze = command(
        "analyze",
        "find R₀ on the map, equilibria and critical releases",
        scenario="a TOML file; or a model's name or .py file, which is taken on 1 m²",
    )
    _add_output_options(analyze, required=False, resume=False)
    _add_repeated(
        analyze, "--observed", _number_of, "SPECIES=COUNT", "find the capacity that gives this"
    )
    analyze.add_argument(
        "--period", type=float, metavar="DAYS", help="find R₀ through seasons of this period"
    )

    sweep = command("sweep", "compare variants of a scenario")
    _add_sweep_options(sweep)

    converge = command("converge", "estimate the numerical error of a scenario")
    _add_output_options(converge)
    converge.add_argument(
        "--levels", type=int, metavar="N", help="meshes and steps to try (3 or more)"
    )

    threshold = command("threshold", "find the value of a key at which a goal is first met")
    _add_threshold_options(threshold)

    continuation = command("continuation", "follow the steady states through their folds")
    _add_output_options(continuation, resume=False)
    continuation.add_argument(
        "--vary", required=True, type=_range_of, metavar=_RANGE, help="the key and its range"
    )

    fit = command("fit", "fit a scenario to traps, or dispersal to recaptures", scenario=None)
    _add_fit_options(fit)

    forecast = command("forecast", "forecast the weeks to come, from a fit and the latest counts")
    _add_output_options(forecast)
    forecast.add_argument("--fit", required=True, metavar="DIR", help="the results of its fit")
    forecast.add_argument("--weeks", type=int, metavar="N", help="after the last observation (8)")

    optimize = command("optimize", "find the cheapest release plan that meets a goal")
    _add_optimize_options(optimize)

    sensitivities = command(
        "sensitivities", "find how a figure responds to every parameter and release"
    )
    _add_output_options(sensitivities, required=False, resume=False)
    sensitivities.add_argument(
        "--of", metavar="FORMULA", help='such as females ("days * mean_females")'
    )

    report = command(
        "report", "draw a run or study again, with print figures and an animation", scenario=None
    )
    report.add_argument("folder", metavar="DIR")

    export = command("export", "write a run as a GeoTIFF, or as counts by polygon", scenario=None)
    _add_export_options(export)

    validate = command("validate", "recompute the published checks", scenario=None)
    validate.add_argument("--full", action="store_true", help="add the slow ones on a fine mesh")


def _add_mesh_options(parser: _Parser) -> None:
    add = parser.add_argument
    add("map", metavar="MAP", help="OpenStreetMap, a GIS layer, a zip of layers, or a mesh")
    add("--out", required=True, metavar="FILE.msh", help="the preview goes beside it")
    add("--overwrite", action="store_true", help="replace those files")
    add("--cell-size", type=float, metavar="M", help="metres (5)")
    _add_repeated(parser, "--zone-cell-size", _number_of, "ZONE=M", "another size in one zone")
    add("--refine", type=int, metavar="N", help="then halve every edge N times (0)")
    add("--snap", type=float, metavar="M", help="merge details smaller than this")
    add("--crs", help="the map's coordinate system, or local for plain metres")
    add("--bbox", type=_numbers, metavar="W,S,E,N", help="crop, in the map's coordinates")
    add("--centre", "--center", type=_numbers, metavar="X,Y", help="crop to a square about this")
    add("--size", type=float, metavar="M", help="the side of that square")
    add("--polygon-file", metavar="FILE", help="crop to the polygons of this file")
    add("--layer", metavar="NAME", help="the layer, if the file has several")
    add("--zone-column", metavar="NAME", help="the column that names the zones (zone)")
    add("--gaps", metavar="ZONE", help="the zone of the land between the polygons")
    add("--columns", nargs="+", metavar="NAME", help="numeric columns to keep for formulas")
    add("--buildings", action=argparse.BooleanOptionalAction, help="make footprints a zone")


def _add_export_options(parser: _Parser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help="the folder of a finished run")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--out", required=True, metavar="FILE", help=".tif, .gpkg or .csv", **several)
    add("--overwrite", action="store_true", help="replace those files")
    add("--day", type=_day, help="days that have fields, or all (the last)", **several)
    add("--species", metavar="NAME", help="only these (all)", **several)
    add("--pixel-size", type=float, metavar="M", help="metres (about half a cell)")
    add("--density", action="store_true", help="pixels hold the mean per m², not the count")
    add("--polygons", metavar="FILE", help="the layer to count in, for .gpkg and .csv")
    add("--layer", metavar="NAME", help="which layer of that file")
    add("--crs", help="overrides the coordinate system of that file")


def _add_sweep_options(parser: _Parser) -> None:
    _add_output_options(parser)
    _add_repeated(parser, "--vary", _values_or_range, _RANGE, "sample this range, or try KEY=A,B,C")
    _add_repeated(parser, "--sample", _range_of, _RANGE, "the same as --vary with a range")
    _add_repeated(parser, "--link", _assignment, "KEY=FORMULA", "set a key from the varied ones")
    parser.add_argument("--fit", metavar="DIR", help="draw the fitted keys from this fit")
    parser.add_argument("--samples", type=int, metavar="N", help="how many to draw (20)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the draws (0)")
    parser.add_argument(
        "--goal", help='judge each run by this, such as "chance(females < 1) > 0.9"'
    )


def _add_threshold_options(parser: _Parser) -> None:
    _add_output_options(parser)
    add = parser.add_argument
    add("--vary", required=True, type=_key_or_range, metavar=_RANGE, help="search this range")
    add("--between", type=float, nargs=2, metavar=("LOW", "HIGH"), help="if --vary is a KEY alone")
    add("--goal", required=True, help='a comparison of final counts, such as "females < 1"')
    add("--precision", type=float, help="the relative width of the last bracket (0.002)")


def _add_fit_options(parser: _Parser) -> None:
    add = parser.add_argument
    add("data", nargs="?", metavar="FILE", help="a scenario with [observations], or a table")
    _add_output_options(parser, required=False)
    add("--scenario", metavar="SCENARIO", help="the scenario that takes the fitted values")
    _add_set_option(parser)
    add("--released", type=float, metavar="N", help="recaptures: how many were marked")
    add("--day", type=float, help="recaptures or flight range: days since the release")
    add("--method", choices=["weighted", "poisson"], help="recaptures: the loss (weighted)")
    add("--seed", type=int, metavar="N", help="recaptures: of the search (0)")
    _add_repeated(parser, "--vary", _range_of, _RANGE, "fit this key within this range")
    add("--species", metavar="NAME", help="traps: what they catch (the females)")
    add("--catch", type=float, metavar="M2", help="traps: count per unit of density (fitted)")
    add("--flight-range", type=float, metavar="M", help="instead of data: where 90%% stay")


def _add_optimize_options(parser: _Parser) -> None:
    _add_output_options(parser)
    add = parser.add_argument
    add("--goal", help='find the fewest mosquitoes that meet this, such as "females < 100"')
    add("--schedule", type=float, metavar="DAYS", help="choose a rate for every so many days")
    add("--weekly-cap", type=float, metavar="N", help="the most that a week may release")
    add("--points", type=int, metavar="N", help="choose this many release points")
    add("--zone", metavar="NAME", help="in which they must lie (any)")
    add("--species", metavar="NAME", help="what is released (release.0's)")
    add("--fit", metavar="DIR", help="try the plan over the uncertainty of this fit")
    add("--draws", type=int, metavar="N", help="from that fit (40)")
    add("--budget", type=float, metavar="N", help="without a goal: mosquitoes in all (release.0's)")
    add("--trials", type=int, metavar="N", help="steps of the search (24, or 120 without a goal)")
    add("--seed", type=int, metavar="N", help="of the starting plans and the draws (0)")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that were typed, so that the API's defaults serve for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
