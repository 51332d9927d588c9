"""The fleet of the year benchmark: its mission file as it is edited over the year, and what it sends on each day.

`alpha` sends over TCP. `bravo` and `delta` share a UDP port. `charlie` leaves files in a watched folder, and also has
a horizon sensor, which needs its TLE.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import tomlkit

from boresight.estimators import TIME, sensors_of, values_of
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.schemas.time import DAY, SECOND, tai_from_unix, unix_from_tai, utc_text
from tests.references import truth

NAMES = ("alpha", "bravo", "charlie", "delta")
PASSES_A_DAY, PASS_S = 4, 300
_DIFFERENT_PASSES = 37  # simulated for each spacecraft, and then sent again under other dates
_IMU, _TRACKER = 100, 101
_HEAD = [("apid", ">u2"), ("sequence", ">u2"), ("length", ">u2"), ("SEC", ">u4"), ("ID", ">u2")]
_CLOCK = {"fields": ["SEC"], "units": ["s"], "epoch": "1958-01-01", "scale": "tai"}
_SHARES = {"delta added": 0.3, "delta retired": 0.55, "software": 0.5, "recalibration": 0.7, "test data": 0.8}
_SHARES |= {"reset": 0.15, "gzip of zeros": 0.41, "backup": 0.45}
_RESET_TO = "1990-01-01"


@cache
def _flight(name):
    flight = nadir_pointing(minutes=(_DIFFERENT_PASSES + 1) * PASS_S / 60, seed=NAMES.index(name))
    return flight.with_sensors(Gyro(rate=1), Tracker(rate=0.5))


def _simulated(day, number):
    """Which of the simulated passes this is. One that took up where the last left off would be a step of the clock."""
    return (day * PASSES_A_DAY + number) * 7 % _DIFFERENT_PASSES


@cache
def _pass(name, number):
    """Seconds from its start, which are the gyro's, and the values."""
    flight, start = _flight(name), number * PASS_S
    samples = flight.samples(start, start + PASS_S)
    return (samples[:, TIME] - flight.tai_ns(start)) // SECOND, sensors_of(samples) == 0, values_of(samples)


def _packets(name, apid, seconds, values, spare=0):
    body = [("spare", f"V{spare}"), ("values", ">f8", values.shape[1:])]
    packets = np.zeros(len(seconds), _HEAD + body)
    packets["apid"], packets["sequence"], packets["length"] = 0x0800 | apid, 0xC000, packets.itemsize - 7
    packets["SEC"], packets["ID"], packets["values"] = seconds, NAMES.index(name), values
    return [packet.tobytes() for packet in packets]


def _layout(name, apid, count, spare=0):
    fields = [("SEC", 6, "u32", {}), ("ID", 10, "u16", {}), ("V", 12 + spare, "f64", {"count": count})]
    fields = [{"name": name, "byte": byte, "type": kind, **more} for name, byte, kind, more in fields]
    return {"name": name, "apid": apid, "length": 12 + spare + 8 * count, "fields": fields}


@dataclass(frozen=True)
class Year:
    """Days are counted from `first`, a date. Each event is at the same share of the year, however long that is."""

    first: np.datetime64
    days: int

    def day_of(self, event):
        return round(_SHARES[event] * self.days)

    def start_ns(self, day):
        return int(tai_from_unix((self.first + day).astype("datetime64[ns]").astype(np.int64)))

    def rise_ns(self, day, number):
        return self.start_ns(day) + number * DAY // PASSES_A_DAY + 3600 * SECOND

    def flying(self, day):
        return NAMES if self.day_of("delta added") <= day < self.day_of("delta retired") else NAMES[:3]

    def packets(self, name, day, number, tagged_ns=None, goes_on=False):
        """One pass, or with `goes_on` what follows it. With `tagged_ns`, by a clock that reads that at its start."""
        seconds, is_gyro, values = _pass(name, _simulated(day, number) + goes_on)
        seconds = seconds + (self.rise_ns(day, number) if tagged_ns is None else tagged_ns) // SECOND
        rates, spare = values[is_gyro, :3], 0
        if name == "bravo" and day >= self.day_of("software"):
            rates, spare = np.degrees(rates), 4
        packets = _packets(name, _IMU, seconds[is_gyro], rates, spare)
        packets += _packets(name, _TRACKER, seconds[~is_gyro], values[~is_gyro])
        return [packets[at] for at in np.argsort([*seconds[is_gyro], *seconds[~is_gyro]], kind="stable")]

    def reset_pass(self, day, number):
        """By a clock that has started again, which a correlation table puts right."""
        tagged_ns = int(tai_from_unix(np.datetime64(_RESET_TO, "ns").astype(np.int64)))
        return self.packets("charlie", day, number, tagged_ns)

    def horizon_rows(self, day):
        """The direction of the Earth in `charlie`'s axes, every 30 s of its passes."""
        rows, seconds = [], np.arange(0, PASS_S, 30)
        for number in range(PASSES_A_DAY):
            tai_ns = self.rise_ns(day, number) + seconds * SECOND
            down = -truth.orbit(
                self._element_set(round((day + (number - 1.8) / PASSES_A_DAY) / 7)),
                unix_from_tai(tai_ns).astype("datetime64[ns]"),
            )
            attitude = _flight("charlie").attitude(_simulated(day, number) * PASS_S + seconds)
            readings = attitude.inv().apply(down)
            rows += [f"{t // SECOND},{x},{y},{z}\n" for t, (x, y, z) in zip(tai_ns, readings, strict=True)]
        return rows

    def tle(self, day):
        """A set for each week, known a week and more ahead, so that no sample's nearest set changes afterwards."""
        return "".join(map(self._element_set, range(day // 7 + 3)))

    def mission(self, day, sources, **settings):
        """The file as it stands on a day. `sources` has the place of each spacecraft's packets, and "horizon"."""
        fleet = {name: self._spacecraft(name, sources[name]) for name in self.flying(day)}
        if day >= self.days:
            fleet["delta"] = self._spacecraft("delta", sources["delta"])
        horizon = {"name": "horizon", "kind": "vector", "fields": ["x", "y", "z"], "time": _CLOCK}
        fleet["charlie"]["sensor"].append(horizon | {"reference": "nadir", "sigma": "1 deg"})
        fleet["charlie"]["source"].append(sources["horizon"])
        fleet["charlie"]["tle"] = "charlie.tle"
        if day >= (then := self.day_of("software")) - 2:
            since = {"from": utc_text(self.start_ns(then))}
            fleet["bravo"]["source"][0]["change"] = [since | {"packet": [_layout("IMU", _IMU, 3, spare=4)]}]
            fleet["bravo"]["sensor"][0]["change"] = [since | {"unit": "deg/s"}]
        if day >= (then := self.day_of("recalibration")) - 2:
            since = {"from": utc_text(self.start_ns(then))}
            fleet["alpha"]["sensor"][1]["change"] = [since | {"mounting": [0, 0, 1e-5, 1], "sigma": "12 arcsec"}]
        if day >= (then := self.day_of("reset")):
            points = [[_RESET_TO, utc_text(self.rise_ns(then, 1))]]
            fleet["charlie"]["correlation"] = [{"files": f"{then:03}.bin", "end": "1991-01-01", "points": points}]
        if day > (then := self.day_of("test data")):
            start, end = (utc_text(self.start_ns(then) + hours * 3600 * SECOND) for hours in (2, 4))
            fleet["alpha"]["exclude"] = [{"start": start, "end": end}]
        return tomlkit.dumps({"max_delay": "2 s", **settings, "spacecraft": list(fleet.values())})

    def _spacecraft(self, name, place):
        layouts = [_layout("IMU", _IMU, 3), _layout("TRACKER", _TRACKER, 4)]
        source = place | {"select": {"field": "ID", "value": NAMES.index(name)}, "packet": layouts}
        gyro = {"name": "gyro", "kind": "gyro", "packet": "IMU", "fields": [f"V[{n}]" for n in range(3)]}
        tracker = {"name": "tracker", "kind": "quaternion", "packet": "TRACKER", "sigma": "10 arcsec"}
        tracker |= {"fields": [f"V[{n}]" for n in range(4)], "order": "xyzw", "direction": "body_in_reference"}
        sensors = [gyro | {"angle_random_walk": 3e-6, "time": _CLOCK}, tracker | {"time": _CLOCK}]
        return {"name": name, "valid": {"start": "2000-01-01"}, "source": [source], "sensor": sensors}

    def _element_set(self, week):
        return truth.tle((self.first + 7 * week).astype("datetime64[ns]") + np.timedelta64(12, "h"))
