"""One function for each command. It has the command's name, calls the API and prints the result."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, cast

from mpi4py import MPI

from aedes_fem import api
from aedes_fem.base import display
from aedes_fem.base.errors import InputError, RunError
from aedes_fem.base.parallel import shared_errors
from aedes_fem.cli.arguments import given
from aedes_fem.cli.console import progress_bar, say
from aedes_fem.models import load_model, model_names
from aedes_fem.reports.chance_words import describe_chance
from aedes_fem.reports.model_text import describe_model
from aedes_fem.reports.pages.presentation import presentation_of
from aedes_fem.scenario.keys import parse_value
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.overview import describe_result
from aedes_fem.studies.records import StudyRecord


def init(arguments: Namespace) -> None:
    path = api.init(arguments.folder, overwrite=arguments.overwrite)
    say(f"Wrote {path}. Run it with:\n  aedes-fem run {path} --out {path.parent / 'results'}")


def check(arguments: Namespace) -> None:
    say(f"{api.check(_scenario(arguments))}\nThe scenario is ready to run.")


def run(arguments: Namespace) -> None:
    options = given(arguments, "well_mixed")
    scenario = _scenario(arguments)
    unit = "run" if scenario.chance else "day"
    result = _with_progress(api.run, unit, scenario, arguments, **options)
    say(describe_result(result))
    if "chance" in result.summary:
        say(describe_chance(result.summary["chance"]))


def models(arguments: Namespace) -> None:
    if arguments.name:
        say(describe_model(load_model(arguments.name)))
    else:
        say("\n".join(f"{name:17}{load_model(name).summary}" for name in model_names()))


def analyze(arguments: Namespace) -> None:
    name = arguments.scenario
    if name in model_names() or name.endswith(".py"):  # the model alone, on one square metre
        alone = Scenario.from_dict({"model": name, "days": 1, "domain": {"rectangle": [1, 1]}})
        scenario = alone.with_changes(_changes(arguments))
    else:
        scenario = _scenario(arguments)
    observed = dict(arguments.observed)
    content = api.analyze(
        scenario,
        arguments.out,
        observed=observed,
        period=arguments.period,
        overwrite=arguments.overwrite,
    )
    _show(content, arguments)


def sweep(arguments: Namespace) -> None:
    listed = {key: _values(text) for key, text in arguments.vary if isinstance(text, str)}
    ranges = {key: ends for key, ends in arguments.vary if isinstance(ends, tuple)}
    content = _study(
        api.sweep,
        _scenario(arguments),
        arguments,
        vary=listed,
        sample=ranges | dict(arguments.sample),
        link=dict(arguments.link),
        **given(arguments, "fit", "samples", "seed", "goal"),
    )
    if content["failed"]:
        raise RunError(f"{content['failed']} of {len(content['runs'])} runs failed: see sweep.csv")


def converge(arguments: Namespace) -> None:
    _study(api.converge, _scenario(arguments), arguments, **given(arguments, "levels"))


def threshold(arguments: Namespace) -> None:
    options = given(arguments, "vary", "between", "goal", "precision")
    _study(api.threshold, _scenario(arguments), arguments, **options)


def continuation(arguments: Namespace) -> None:
    arguments.resume = None  # this study has no --resume
    vary = dict([arguments.vary])
    content = _with_progress(api.continuation, "state", _scenario(arguments), arguments, vary=vary)
    _show(content, arguments)


def fit(arguments: Namespace) -> None:
    """Run the kind of fit that the options describe."""
    arguments.vary = dict(arguments.vary) or None
    recapture_options = given(arguments, "released", "day", "method", "seed")
    trap_options = given(arguments, "vary", "species", "catch")
    data = arguments.data
    data_is_scenario = not arguments.scenario and str(data).lower().endswith(".toml")
    if data_is_scenario:
        arguments.scenario = data
    scenario = _scenario(arguments) if arguments.scenario else None

    has_files = data and arguments.out
    at_most_vary = not recapture_options and trap_options.keys() <= {"vary"}
    if has_files and data_is_scenario and at_most_vary:
        _study(api.fit, scenario, arguments, **trap_options)
    elif arguments.flight_range is not None and arguments.day is not None and not data:
        by_rule = api.diffusion_from_range(arguments.flight_range, arguments.day)
        for rule, diffusion in by_rule.items():
            say(f"diffusion by the {rule} rule: {display.figure(diffusion)} m² a day")
    elif has_files and "released" in recapture_options and not trap_options:
        _study(api.fit_dispersal, data, arguments, scenario=scenario, **recapture_options)
    elif has_files and "vary" in trap_options and scenario and not recapture_options:
        _study(api.fit_traps, data, arguments, scenario=scenario, **trap_options)
    else:
        raise InputError(
            "fit takes one of these forms:\n"
            "  fit SCENARIO.toml --out DIR\n"
            "  fit RINGS.csv --released N --day D --out DIR\n"
            "  fit TRAPS.csv --scenario SCENARIO --vary KEY=LOW:HIGH --out DIR\n"
            "  fit --flight-range M --day D"
        )


def forecast(arguments: Namespace) -> None:
    _study(api.forecast, _scenario(arguments), arguments, **given(arguments, "fit", "weeks"))


def optimize(arguments: Namespace) -> None:
    options = given(arguments, "goal", "schedule", "weekly_cap", "fit", "draws")
    options |= given(arguments, "points", "zone", "budget", "species", "trials", "seed")
    _study(api.optimize, _scenario(arguments), arguments, **options)


def sensitivities(arguments: Namespace) -> None:
    arguments.resume = None  # this study has no --resume
    _study(api.sensitivities, _scenario(arguments), arguments, **given(arguments, "of"))


def report(arguments: Namespace) -> None:
    say(f"Wrote {api.report(arguments.folder)}, and the figures beside it")


def export(arguments: Namespace) -> None:
    if "all" in (arguments.day or ()):
        arguments.day = "all"
    keys = ("polygons", "layer", "crs", "day", "species", "pixel_size", "density", "overwrite")
    exported = api.export(arguments.results, arguments.out, **given(arguments, *keys))

    titles = {"totals": "on the map", "outside": "in no polygon", "counted_twice": "counted twice"}
    columns = [key for key in titles if key in exported]
    rows = [[f"Day {exported['days'][-1]:g}", *(titles[key] for key in columns)]]
    for species in exported["totals"]:
        rows.append([species, *(display.figure(exported[key][species][-1]) for key in columns)])
    say(display.table(rows))
    for path, description in exported["files"].items():
        say(f"Wrote {path}: {description}")


def validate(arguments: Namespace) -> None:
    checks = api.validate(full=arguments.full)
    rows = [["check", "published", "reference", "computed", ""]]
    for check in checks:
        verdict = "ok" if check.passed else "MISS"
        rows.append(
            [check.name, check.published, check.reference, f"{check.computed:.8g}", verdict]
        )
    say(display.table(rows))
    misses = [check for check in checks if not check.passed]
    if misses:
        raise RunError(f"{len(misses)} of {len(checks)} checks miss their reference")
    say(f"All {len(checks)} checks agree with their references.")


def _changes(arguments: Namespace) -> dict[str, object]:
    return {key: parse_value(text) for key, text in arguments.set}


def _scenario(arguments: Namespace) -> Scenario:
    with shared_errors(MPI.COMM_WORLD):
        return Scenario.load(arguments.scenario, _changes(arguments))


def _values(text: str) -> list[object]:
    """Return the values of A,B,C: as a TOML list if it is one, or else split at each comma."""
    listed = parse_value(f"[{text}]")
    if isinstance(listed, list):
        return listed
    return [parse_value(word) for word in text.split(",")]


def _with_progress[T](
    call: Callable[..., T], unit: str, subject: object, arguments: Namespace, **options: Any
) -> T:
    """Call the API on a scenario or a table, with the output options and a bar of `unit`s."""
    with progress_bar(unit) as progress:
        flags = given(arguments, "resume", "overwrite")
        return call(subject, arguments.out, progress=progress, **flags, **options)


def _study(call: Callable[..., Any], subject: object, arguments: Namespace, **options: Any) -> Any:
    """Run a study, print its tables and its answer, and return its record."""
    content = _with_progress(call, "run", subject, arguments, **options)
    _show(content, arguments)
    return content


def _show(content: dict[str, Any], arguments: Namespace) -> None:
    say(presentation_of(cast(StudyRecord, content)).text())
    if arguments.out:
        say(f"Results are in {arguments.out}")
