"""Which studies and features are tried together, so that a few cases cover every pair."""

import itertools
import random

from pairs.features import FEATURES, GROUPS, REQUIRED
from pairs.relations import STUDIES

# The pairs that cannot work, each with words from its refusal. Any other refusal fails its test.
REFUSED = {
    ("interval", "raster"): "rasters",
    ("interval", "mix_at_points_of_a_file"): "on an interval, use box, circle or points",
    ("simulation_with_terms", "preference"): "makes its density jump between zones",
    ("interval", "spray_of_some_houses"): "interval",
    ("rectangle", "fine_cells_at_releases"): "applies to a map only",
    ("interval", "fine_cells_at_releases"): "applies to a map only",
    ("mesh_file", "fine_cells_at_releases"): "applies to a map only",
    ("mesh_object", "fine_cells_at_releases"): "applies to a map only",
    ("built_in_model", "imported_cases"): "unknown species 'sick'",
    ("genetics", "imported_cases"): "unknown species 'sick'",
    ("awkward_species", "dengue"): "people and a disease of its own",
    ("model_object", "dengue"): "people and a disease of its own",
    ("imported_cases", "dengue"): "unknown species 'sick'",
    ("simulation_with_terms", "undisturbed_edge"): "knows nothing of your terms",
    ("simulation_with_terms", "fixed_steps"): "rosenbrock or the newton scheme",
    ("simulation_with_terms", "well_mixed"): "on the map",
    ("optimize_points", "fine_cells_at_releases"): "needs one fixed mesh",
    ("optimize_a_budget", "fine_cells_at_releases"): "needs one fixed mesh",
    ("replicates", "model_object"): "Name the terms of the rates that are births",
    ("export", "interval"): "interval",
    ("export", "well_mixed"): "well.mixed",
    ("run_to_an_accuracy", "fixed_steps"): "accuracy",
    ("converge", "well_mixed"): "no mesh or step to refine",
    ("sensitivities", "well_mixed"): r"Remove solver\.well_mixed",
    ("sensitivities", "trigger"): "no derivatives",
    ("optimize_a_schedule", "trigger"): "no derivatives",
    ("optimize_points", "trigger"): "no derivatives",
    ("optimize_points", "interval"): "not on an interval",
    ("optimize_points", "well_mixed"): "needs one fixed mesh",
    ("optimize_a_budget", "trigger"): "no derivatives",
    ("optimize_a_budget", "interval"): "not on an interval",
    ("optimize_a_budget", "well_mixed"): "needs one fixed mesh",
    ("optimize_a_budget", "ratio_release"): "needs a number as its per_day or its count",
}
# Every two features also meet in each of these, whose relations are the most searching.
THOROUGH = ("run_in_two_halves", "sensitivities")
_COSTLY = {"dengue"}  # features that join a case only where they cover something
_CANDIDATES = 8  # cases, of which the one that covers most is taken


def all_pairs():
    """Return each study with each feature, and every two features that one scenario can have."""
    rivals = {pair for group in GROUPS.values() for pair in itertools.combinations(group, 2)}
    of_features = [pair for pair in itertools.combinations(FEATURES, 2) if pair not in rivals]
    return [*itertools.product(STUDIES, FEATURES), *of_features]


def covering_cases(seed):
    """Return cases, each a study and then its features, that hold every pair but the refused."""
    rng = random.Random(seed)
    pairs = [pair for pair in all_pairs() if _is_allowed(pair)]
    of_features = [pair for pair in pairs if pair[0] in FEATURES]
    cases = []
    for study in STUDIES:
        wanted = [pair[1:] for pair in pairs if pair[0] == study]
        if study in THOROUGH:
            wanted += [pair for pair in of_features if _is_allowed((study, *pair))]
        while wanted:
            candidates = [_greedy_case(rng, study, wanted) for _ in range(_CANDIDATES)]
            best = max(candidates, key=lambda case: sum(map(case.issuperset, wanted)))
            cases.append((study, *(name for name in FEATURES if name in best)))
            wanted = [names for names in wanted if not best.issuperset(names)]
    return cases


def _greedy_case(rng, study, wanted):
    """Begin with something that is wanted, and add from each group whatever covers most."""
    case = {study, *rng.choice(wanted)}
    for group in rng.sample(list(GROUPS), len(GROUPS)):
        if case & set(GROUPS[group]):
            continue
        options = [{name} for name in GROUPS[group] if _is_allowed((*case, name))]
        if group not in REQUIRED:
            options.append(set())
        rng.shuffle(options)
        options.sort(key=lambda option: bool(option & _COSTLY))  # the first of equals is taken
        case |= max(options, key=lambda option: _gain(case, option, wanted))
    return case


def _gain(case, option, wanted):
    return sum(map((case | option).issuperset, wanted))


def _is_allowed(names):
    return not any(first in names and second in names for first, second in REFUSED)
