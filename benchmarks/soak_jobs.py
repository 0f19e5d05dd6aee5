"""The soak's jobs: a rig, a room and some faults, all drawn from a seed."""

from dataclasses import dataclass, field

import numpy as np
from jobs import variant

from mamove.units import wavelength_of

FAULTS = ("garble", "late", "lose", "unplug", "reboot", "limit", "stall", "slip", "room", "disk_full", "signal")
FREQUENCIES = (0.9e9, 2.4e9, 5e9, 5.8e9, 10e9, 28e9)
STAGES = {"grbl": "sim", "marlin": "sim-marlin", "zaber": "sim-zaber", "serial": "sim-serial"}
INSTRUMENTS = {
    # Its share of the jobs, its table, its emulator's table, and its highest frequency.
    "PNA": (0.25, {"driver": "vna", "parameter": "S21"}, {}, 28e9),
    "ENA": (0.1, {"driver": "vna", "parameter": "S21"}, {"instrument": {"model": "ena"}}, 10e9),
    "ZNB": (0.15, {"driver": "vna", "parameter": "S21"}, {"instrument": {"model": "znb"}}, 28e9),
    "LibreVNA": (0.05, {"driver": "vna", "parameter": "S21"}, {"instrument": {"model": "librevna"}}, 5.8e9),
    "LiteVNA": (0.05, {"driver": "nanovna", "parameter": "S21"}, {"instrument": {"model": "litevna"}}, 5.8e9),
    "spectrum analyser": (0.15, {"driver": "spectrum", "bandwidth": "300 kHz"}, {}, 10e9),
    "power meter": (0.15, {"driver": "power-meter"}, {}, 10e9),
    "SoapySDR": (0.05, variant("sim-sdr")["instrument"], {}, 5.8e9),
    "Pluto": (0.05, {"driver": "pluto", "resource": "usb:1.2.5", "gain": "10 dB"}, {}, 5.8e9),
}
RADIOS = ("SoapySDR", "Pluto")
POWER_ONLY = ("spectrum analyser", "power meter", "Pluto")


@dataclass
class Job:
    table: dict
    strategy: str = "grid"
    antennas: int = 4
    is_calibrated: bool = False
    faults: list[dict] = field(default_factory=list)
    """Each has `share`, the part of the job's estimated time after which it strikes, and `later`, in seconds."""
    traits: dict[str, str] = field(default_factory=dict)
    """For the tally."""


def draw_job(seed):
    rng = np.random.default_rng([seed, 7])
    shape = str(rng.choice(["rail", "array", "coupled array", "plane"], p=[0.55, 0.27, 0.06, 0.12]))
    instrument = str(rng.choice(list(INSTRUMENTS), p=[each[0] for each in INSTRUMENTS.values()]))
    _, reader, emulator, highest = INSTRUMENTS[instrument]
    stage = str(rng.choice(list(STAGES), p=[0.55, 0.15, 0.15, 0.15])) if shape == "rail" else "grbl"
    carriages = int(rng.integers(2, 9)) if "array" in shape else 1
    frequency = float(rng.choice([f for f in FREQUENCIES if f <= highest and _suits(f, shape, carriages)]))
    table = _bench(rng, shape, stage, carriages, wavelength_of(frequency))
    table |= {"frequency": f"{frequency / 1e9:g} GHz", "instrument": dict(reader)}
    table["sim"] |= {"seed": seed, "backlash": "0.05 mm", **{key: dict(keys) for key, keys in emulator.items()}}
    if instrument not in RADIOS:
        table["instrument"]["timeout"] = "0.3 s"
    is_single = instrument in ("PNA", "ENA", "ZNB") and rng.random() < 0.4
    if is_single:
        table["sim"]["instrument"] = {**table["sim"].get("instrument", {}), "sweep": "cw", "points": 1}

    homing = str(rng.choice(["auto", "ask", "never"], p=[0.6, 0.2, 0.2]))
    for keys in table["stages"].values():
        keys["homing"] = homing
    if homing == "never":
        start, stop = (float(table["rail"][key].split()[0]) for key in ("start", "stop"))
        spots = np.linspace(start + 2, stop - 2, max(carriages, 2))[: 2 if shape == "plane" else carriages]
        table["sim"] |= {"stage": {"switches": False}, "positions": [f"{x:.1f} mm" for x in spots]}
    table["scan"] = {"rehome": homing == "auto" and rng.random() < 0.3}
    room = _furnish(rng, table["sim"])
    is_calibrated = shape != "coupled array" and rng.random() < 0.5
    if is_calibrated and carriages > 1:
        table["sim"] |= _cables(rng, carriages)
    can_fly = carriages == 1 and stage in ("grbl", "zaber")
    strategy = str(rng.choice(["grid", "sparse", "fly"][: 2 + can_fly]))
    traits = {
        "Shape": shape,
        "Carriages": str(carriages),
        "Stage": stage,
        "Instrument": instrument + ", one frequency" * is_single,
        "Frequency": table["frequency"],
        "Homing": homing,
        "Calibrated": "yes" if is_calibrated else "no",
        "Room": room,
        "Strategy": strategy,
    }
    span = float(table["rail"]["stop"].split()[0]) - float(table["rail"]["start"].split()[0])
    most = min(int(span * 1e-3 / wavelength_of(frequency) * 1.3) + 1, 4)
    antennas = carriages if carriages > 1 else int(rng.integers(1, most + 1))
    faults = _faults(
        rng, table, instrument, homing == "never" or stage in ("marlin", "serial"), wavelength_of(frequency)
    )
    return Job(table, strategy, antennas, is_calibrated, faults, traits)


def _suits(frequency, shape, carriages):
    """The antennas must fit on the rail, which must not be so many wavelengths long that the soak takes all day."""
    wavelength = wavelength_of(frequency)
    if shape == "plane":
        return 1.3 * wavelength < 0.17
    if shape == "coupled array":
        return 0.05 < wavelength < 0.35 / (0.7 * carriages)
    return carriages == 1 or carriages * 0.04 / 12 < wavelength < 0.35 / (0.65 * carriages)


def _bench(rng, shape, stage, carriages, wavelength):
    name = {"rail": STAGES[stage], "plane": "sim-plane"}.get(shape, "sim-array")
    table = variant(name, rail={"min_spacing": "0.5 lambda"})
    table.pop("place", None)
    length = 1.3 * wavelength if shape == "plane" else rng.uniform(2.5, 3.5) * wavelength
    length = min(max(length, carriages * max(0.04, 0.7 * wavelength) * (carriages > 1)), 0.3525) * 1e3
    # Next to the home switch.
    end = float(table["rail"]["stop"].split()[0])
    start = 7.5 if table["sim"].get("home") == "start" else end - length
    table["rail"] |= {"start": f"{start:.1f} mm", "stop": f"{start + length:.1f} mm"}
    if shape == "plane":
        table["rail"] |= {"y_start": table["rail"]["start"], "y_stop": table["rail"]["stop"]}
    if carriages > 1:
        table["antennas"] = table["antennas"][:carriages]
        table["stages"] = {a["stage"]: table["stages"][a["stage"]] for a in table["antennas"]}
        table["switch"]["timeout"] = "0.3 s"
    if shape == "coupled array":
        table["sim"]["coupling"] = "dipole"
    return table


def _furnish(rng, sim):
    if rng.random() < 0.3:
        sim |= {"drift_gain": f"{rng.uniform(-0.5, 0.5):.2f} dB", "drift_phase": f"{rng.uniform(-20, 20):.1f} deg"}
        sim["drift_shape"] = "warm-up"  # a steady one would pass the placement's tolerance in a long job
    room = str(rng.choice(["still", "passer-by", "-30 dB", "-20 dB"], p=[0.6, 0.1, 0.15, 0.15]))
    if room == "passer-by":
        sim["walks"] = [f"{rng.uniform(8, 30):.1f} s"]
    elif room != "still":
        sim |= {"people": room, "people_time": f"{rng.uniform(1, 5):.1f} s", "bursts": 0.02}
    return room


def _cables(rng, carriages):
    return {
        "path_gains": [f"{x:.3f} dB" for x in [0, *rng.uniform(-1.5, 1.5, carriages - 1)]],
        "path_phases": [f"{x:.2f} deg" for x in [0, *rng.uniform(-180, 180, carriages - 1)]],
        "offsets": [f"{x:.3f} mm" for x in [0, *rng.uniform(-0.4, 0.4, carriages - 1)]],
    }


def _faults(rng, table, instrument, has_open_end, wavelength):
    """One to four. In half of the jobs they all strike within three seconds."""
    carriages, is_plane = len(table["antennas"]), "y_start" in table["rail"]
    devices = [*table["stages"], *["instrument"] * (instrument not in RADIOS), *["switch"] * (carriages > 1)]
    is_close, share, faults = rng.random() < 0.5, rng.random(), []
    # No software can see lost steps in time to save a neighbour, or an end that no switch guards.
    is_exposed = carriages > 1 or has_open_end
    # People at -20 dB hide a smaller slip, and the run says so.
    least_slip, most_slip = (
        wavelength / (8 if table["sim"].get("people") == "-20 dB" else 20),
        0.005 if is_exposed else 0.03,
    )
    for kind in map(str, rng.choice(FAULTS, rng.integers(1, 5))):
        if is_exposed and (kind == "stall" or (kind == "slip" and any(f["kind"] == "slip" for f in faults))):
            kind = "limit"
        if kind == "slip" and least_slip > most_slip:
            kind = "limit"
        fault = {"kind": kind, "antenna": int(rng.integers(2 if is_plane else carriages)) + 1}
        fault |= {"share": share, "later": rng.uniform(0, 3)} if is_close else {"share": rng.random(), "later": 0.0}
        if kind in ("garble", "late", "lose", "unplug"):
            fault |= {"device": str(rng.choice(devices)), "count": int(rng.integers(1, 4))}
            fault["duration"] = f"{rng.uniform(0.5, 10):.2f} s"
        elif kind == "slip":
            fault["distance"] = f"{min(rng.uniform(1, 2.5) * least_slip, most_slip) * 1e3:.2f} mm"
            if carriages > 1:
                table["rail"]["clearance"] = "6 mm"
        elif kind == "disk_full":
            fault["size"] = int(rng.integers(15_000, 60_000))
        elif kind == "signal":
            fault["signal"] = str(rng.choice(["SIGINT", "SIGTERM", "SIGHUP"]))
        faults.append(fault)
    return faults
