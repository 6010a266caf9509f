"""Who the head of each flow is, and the models that cannot say."""

import pytest
import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.chance.heads import per_head
from aedes_fem.models import Model, Parameter, Species, load_model, smoothed

b = Parameter("b", 1)
m = Parameter("m", 0.1)
E, F, M = map(Species, "EFM")
JUMPING = Model(
    name="jumping", rates={E: b * F - m * E, F: m * smoothed(E, 50) - m * F / 2}, births={E: b * F}
)


def sexual(births, **roles):
    rates = {E: births - b * E, F: b * E / 2 - m * F, M: b * E / 2 - m * M}
    return Model(name="sexual", rates=rates, births={E: births}, **roles)


def mothers(model):
    return {str(channel.head) for channel in per_head(model).channels if channel.is_birth}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (sexual(b * F * M, females=[F]), {"F"}),
        (sexual(b * F * M, males=[M]), {"F"}),
        (sexual(b * F * M / (M + m)), {"F"}),
        (sexual(b * sympy.sqrt(F)), {"F"}),
        (sexual(b * F + m), {"F", "None"}),
        (sexual(b * smoothed(F, 50)), {"None"}),
        (load_model("wolbachia-stages"), {"females", "infected_females"}),
    ],
)
def test_the_mothers(model, expected):
    assert mothers(model) == expected


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sexual(b * F * M), r"mothers of 'E' could be F or M.*females=\[F\]"),
        (sexual(b * F, terms=lambda sim, u, v: 0), "has `terms`"),
        (JUMPING, "cannot jump"),
    ],
)
def test_an_unclear_model_is_refused_with_what_to_declare(model, message):
    with pytest.raises(InputError, match=message):
        per_head(model)
