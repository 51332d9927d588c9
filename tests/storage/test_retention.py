import os
import time

import pytest

from boresight.pipeline.storage.layout import Place
from boresight.pipeline.storage.survey import first_day_within
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from boresight.schemas.time import now_ns, utc_text


def keep(site, **ages):
    table = "".join(f'{product} = "{age}"\n' for product, age in ages.items())
    site.mission.write_text(site.mission.read_text() + f"\n[retention]\n{table}")


def days(site, product):
    return sorted({day.name[-2:] for day in site.out.glob(f"{product}/*/*")})


def test_each_product_is_kept_as_long_as_asked_and_totals_stay_true(site, clean):
    assert days(site, "estimates") == ["01", "02", "03", "04"]
    keep(site, estimates="2 d", live="1 h", events="30 h")
    site.run()
    assert [days(site, product) for product in ("estimates", "live", "events", "innovations")] == [
        ["02", "03", "04"],
        ["03", "04"],
        ["02", "03", "04"],
        ["01", "02", "03", "04"],
    ]
    (next(site.out.glob(".journals/products-*.json"))).write_bytes(b"")
    totals = site.run(4)
    assert totals == clean.totals | {"estimates": len(site.table("estimates")), "expired_estimates": 600}
    assert totals["estimates"] + totals["expired_estimates"] == clean.totals["estimates"]
    assert site.verify() == 0


def test_dead_letters_age_from_when_they_were_written(site):
    keep(site, dead_letters="10 d")
    site.run()
    assert len(site.table("dead_letters")) == 4
    for path in site.out.glob("dead_letters/*"):
        os.utime(path, (0, time.time() - 11 * 86400))
    site.run()
    assert len(site.table("dead_letters")) == 0
    assert site.verify() == 0


def test_a_time_tag_in_the_future_ages_nothing_that_is_recent(tmp_path):
    day = tmp_path / "measurements" / "one" / "2099-01-01"
    day.mkdir(parents=True)
    (day / f"ordered_{4_449_600_000 * 10**9}_{4_449_600_000 * 10**9}_1_0.parquet").touch()
    assert first_day_within(tmp_path, Place("estimates", "one"), 86400) < utc_text(now_ns())[:10]


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        ({"estimate": "9 d"}, 'no stored product "estimate". Did you mean "estimates"'),
        ({"measurements": "1 d"}, 'at least "backfill", 1.25 d'),
        ({"live": "0 s"}, "cannot be zero"),
        ({"live": "3 kg"}, "retention: live"),
    ],
)
def test_a_wrong_retention_is_one_clear_line(ages, message, site):
    keep(site, **ages)
    with pytest.raises(UsageError, match=message):
        load_mission(site.mission)
