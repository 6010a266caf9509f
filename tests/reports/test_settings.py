"""A scenario's tables, as a page words them."""

from aedes_fem.reports.settings import settings_text


def test_a_zero_is_shown_unless_it_is_the_default():
    release = {"where": {"zone": ["house"]}, "start": 0, "ratio": 2, "cap": 0}
    assert settings_text(release) == "ratio: 2; cap: 0; zone: [house]"
