"""The figures by which studies judge a run."""

from aedes_fem.results.result import Result


def measures(result: Result) -> dict[str, float]:
    """Return the final, initial and time-mean count of each species and of `females`, and costs."""
    summary = result.summary
    counts = {"females": result.females} | result.totals
    means = {"females": sum(summary["mean"][name] for name in summary["model"]["females"])}
    found = {name: float(values[-1]) for name, values in counts.items()}
    found |= {f"initial_{name}": float(values[0]) for name, values in counts.items()}
    found |= {f"mean_{name}": mean for name, mean in (means | summary["mean"]).items()}
    found |= {"released": float(sum(summary["released"].values())), "dose": summary["dose"]}
    found["caught"] = float(sum(summary.get("caught", {}).values()))
    return found | ({} if summary["cases"] is None else {"cases": summary["cases"]})


def measure_names(species: tuple[str, ...], has_cases: bool) -> list[str]:
    """Return the names that `measures` has for a model."""
    counts = [kind + name for kind in ("", "initial_", "mean_") for name in ("females", *species)]
    return [*dict.fromkeys(counts), "released", "dose", "caught", *["cases"] * has_cases]
