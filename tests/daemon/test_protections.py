"""Which changes of an overlay wait to be confirmed."""

import pytest

from tieline.daemon.config.protections import lifted_protections, with_its_inoperable
from tieline.formats.read import read_network

RULES = {
    '[[switches]]\nmatch = "7-8"\noperable = false': "7-8 becomes operable",
    '[[switches]]\nmatch = "8-9"\nkind = "disconnector"': "8-9 is no longer a disconnector",
    '[[switches]]\nmatch = "9-10"\nkind = "recloser"': "9-10 is no longer a recloser",
    '[[switches]]\nmatch = "10-11"\nremote = false': "10-11 counts as remotely controlled",
    '[[switches]]\nmatch = "11-12"\nstate = "open"': "11-12 becomes normally closed",
    '[[switches]]\nmatch = "12-13"\npickup_a = 300': "12-13 gets a lower pickup, or none",
    '[[switches]]\nmatch = "13-14"\nbreaking_ka = 8': "13-14 gets a higher breaking capacity, or none",
    '[[branches]]\nmatch = "14-15"\nswitch = false': "14-15 becomes an operable switch",
    '[[branches]]\nmatch = "15-16"\nrating_a = 40': "15-16 gets a higher rating, or none",
    '[[buses]]\nmatch = "18"\nvmin_pu = 0.97': "bus 18 gets wider voltage limits, or none",
    '[names]\nCB1 = "2-3"': "the name CB1 is lost",
}


@pytest.fixture
def overlaid(tmp_path):
    def read(text):
        (tmp_path / "overlay.toml").write_text(text)
        return read_network("baran33", tmp_path / "overlay.toml")

    return read


def test_an_overlay_cut_after_any_rule_names_all_that_came_after_it(overlaid):
    rules, whole = list(RULES), overlaid("\n".join(RULES))
    for kept in range(len(rules) + 1):
        lifted = lifted_protections(whole, overlaid("\n".join(rules[:kept])), overlay_changed=True)
        assert sorted(lifted) == sorted(RULES[rule] for rule in rules[kept:])


def test_a_model_alone_may_revise_its_limits_but_not_make_a_switch_operable(overlaid):
    lifted = lifted_protections(overlaid("\n".join(RULES)), overlaid(""), overlay_changed=False)
    assert lifted == ["7-8 becomes operable", "8-9 is no longer a disconnector"]


def test_a_tighter_overlay_lifts_nothing(overlaid):
    tighter = "\n".join(rule for rule in RULES if "state" not in rule and "switch = false" not in rule)
    assert lifted_protections(overlaid(""), overlaid(tighter), overlay_changed=True) == []


def test_a_switch_that_a_waiting_overlay_forbids_is_forbidden_at_once(overlaid):
    old, new = (overlaid(f'[[switches]]\nmatch = "{name}"\noperable = false') for name in ("7-8", "8-9"))
    meanwhile = with_its_inoperable(old, new)
    assert [b.id for b in meanwhile.branches if b.switch and not b.switch.operable] == ["7-8", "8-9"]
