"""One function for each command. It calls the API and prints the result."""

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
    say(describe_result(_call(api.run, "day", _scenario(arguments), arguments, **options)))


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
    _show(
        api.analyze(scenario, arguments.out, observed=observed, overwrite=arguments.overwrite),
        arguments,
    )


def sweep(arguments: Namespace) -> None:
    content = _study(
        api.sweep,
        _scenario(arguments),
        arguments,
        vary={key: _values(text) for key, text in arguments.vary if isinstance(text, str)},
        sample={k: v for k, v in (*arguments.vary, *arguments.sample) if isinstance(v, tuple)},
        link=dict(arguments.link),
        **given(arguments, "samples", "seed"),
    )
    if content["failed"]:
        raise RunError(f"{content['failed']} of {len(content['runs'])} runs failed: see sweep.csv")


def converge(arguments: Namespace) -> None:
    _study(api.converge, _scenario(arguments), arguments, **given(arguments, "levels"))


def threshold(arguments: Namespace) -> None:
    options = given(arguments, "vary", "between", "goal", "precision")
    _study(api.threshold, _scenario(arguments), arguments, **options)


def fit(arguments: Namespace) -> None:
    arguments.vary = dict(arguments.vary) or None
    rings = given(arguments, "released", "day", "method", "seed")
    traps = given(arguments, "vary", "species", "catch")
    alone = not arguments.scenario and str(arguments.data).lower().endswith(".toml")
    arguments.scenario = arguments.data if alone else arguments.scenario
    scenario = _scenario(arguments) if arguments.scenario else None
    if alone and arguments.out and not rings and traps.keys() <= {"vary"}:
        _study(api.fit, scenario, arguments, **traps)
    elif arguments.flight_range is not None and arguments.day is not None and not arguments.data:
        rules = api.diffusion_from_range(arguments.flight_range, arguments.day)
        say(
            "\n".join(
                f"diffusion by the {r} rule: {display.figure(d)} m² a day" for r, d in rules.items()
            )
        )
    elif arguments.data and arguments.out and "released" in rings and not traps:
        _study(api.fit_dispersal, arguments.data, arguments, scenario=scenario, **rings)
    elif arguments.data and arguments.out and "vary" in traps and scenario and not rings:
        _study(api.fit_traps, arguments.data, arguments, scenario=scenario, **traps)
    else:
        raise InputError(
            "fit takes one of these forms:\n"
            "  fit SCENARIO.toml --out DIR\n"
            "  fit RINGS.csv --released N --day D --out DIR\n"
            "  fit TRAPS.csv --scenario SCENARIO --vary KEY=LOW:HIGH --out DIR\n"
            "  fit --flight-range M --day D"
        )


def optimize(arguments: Namespace) -> None:
    options = given(arguments, "goal", "schedule", "weekly_cap", "fit", "draws")
    options |= given(arguments, "points", "zone", "budget", "species", "trials", "seed")
    _study(api.optimize, _scenario(arguments), arguments, **options)


def sensitivities(arguments: Namespace) -> None:
    arguments.resume = None
    _study(api.sensitivities, _scenario(arguments), arguments, **given(arguments, "of"))


def report(arguments: Namespace) -> None:
    say(f"Wrote {api.report(arguments.folder)}, and the figures beside it")


def export(arguments: Namespace) -> None:
    if "all" in (arguments.day or ()):
        arguments.day = "all"
    keys = ("polygons", "layer", "crs", "day", "species", "pixel_size", "density", "overwrite")
    done = api.export(arguments.results, arguments.out, **given(arguments, *keys))
    titles = {"totals": "on the map", "outside": "in no polygon", "counted_twice": "counted twice"}
    shown = [key for key in titles if key in done]
    rows = [[name, *(display.figure(done[k][name][-1]) for k in shown)] for name in done["totals"]]
    say(display.table([[f"Day {done['days'][-1]:g}", *(titles[key] for key in shown)], *rows]))
    say("\n".join(f"Wrote {path}: {what}" for path, what in done["files"].items()))


def validate(arguments: Namespace) -> None:
    checks = api.validate(full=arguments.full)
    rows = [
        [c.name, c.published, c.reference, f"{c.computed:.8g}", "ok" if c.passed else "MISS"]
        for c in checks
    ]
    say(display.table([["check", "published", "reference", "computed", ""], *rows]))
    if misses := sum(not check.passed for check in checks):
        raise RunError(f"{misses} of {len(checks)} checks miss their reference")
    say(f"All {len(checks)} checks agree with their references.")


def _changes(arguments: Namespace) -> dict[str, object]:
    return {key: parse_value(text) for key, text in arguments.set}


def _scenario(arguments: Namespace) -> Scenario:
    with shared_errors(MPI.COMM_WORLD):
        return Scenario.load(arguments.scenario, _changes(arguments))


def _values(text: str) -> list[object]:
    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(part) for part in text.split(",")]


def _call[T](
    call: Callable[..., T], unit: str, subject: object, arguments: Namespace, **options: Any
) -> T:
    with progress_bar(unit) as progress:
        flags = given(arguments, "resume", "overwrite")
        return call(subject, arguments.out, progress=progress, **flags, **options)


def _study(call: Callable[..., Any], subject: object, arguments: Namespace, **options: Any) -> Any:
    content = _call(call, "run", subject, arguments, **options)
    _show(content, arguments)
    return content


def _show(content: dict[str, Any], arguments: Namespace) -> None:
    say(presentation_of(cast(StudyRecord, content)).text())
    if arguments.out:
        say(f"Results are in {arguments.out}")
