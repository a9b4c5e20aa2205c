from datetime import UTC

import pytest

from gateway.tabular.cards import Notation
from gateway.tabular.dates import Calendar
from gateway.tabular.fields import Rules, parse_values
from gateway.tabular.headings import parse_map
from gateway.tabular.reader import read_staff_list
from gateway.tabular.roster import Roster


@pytest.fixture
def read(tmp_path):
    def read(
        content, *mapping, zone=UTC, order=None, end_of_day=False, cards=None, reverse=False, values=(), **options
    ):
        path = tmp_path / "staff"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        roster, notation = Roster(groups={"staff": "staff"}), Notation.parse(cards, reversed_bytes=reverse)
        rules = Rules(Calendar(zone, order, end_of_day), roster, notation, parse_values(values))
        staff = read_staff_list(path, rules, parse_map(mapping), **options)
        staff.people = {entry.id: entry.patch for entry in staff.entries if not entry.fault}
        staff.refusals = [entry for entry in staff.entries if entry.fault]
        return staff

    return read
