"""Whole jobs (calibrate, scan, place) on arrays of dipoles, with every reading and every truth from NEC-2.

python benchmarks/coupling.py [ROOMS] [--figure docs/coupling.png]
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np
from jobs import on_bench, read_directly, variant, verdict, workers
from nec import NecDipoles

from mamove import ChannelMap
from mamove.calibration import CannotReveal
from mamove.controller import VerificationFailed, calibrate, place, scan
from mamove.errors import MamoveError
from mamove.optimizer import solve
from mamove.optimizer.coupled.model import MATCHED_DIPOLES, Hardware
from mamove.optimizer.coupled.search import Rules, nearest, search

STRATEGIES = ("grid", "sparse")
OTHER_CASES = {
    "Open idle ports": {"sim": {"idle_ports": "open"}, "switch": {"reflective": True}},
    "Shorted idle ports": {"sim": {"idle_ports": "short"}, "switch": {"reflective": True}},
    "A post behind each dipole": {"antennas": NecDipoles(post=0.25)},
    "People at -30 dB": {"sim": {"people": "-30 dB"}},
}


def rig_of(count, seed, sim=None, switch=None):
    """The first carriages of `sim-array`, with cables and offsets of their own, read at one frequency."""
    rng = np.random.default_rng([seed, 3])
    errors = {"path_gains": (1.5, "dB"), "path_phases": (180, "deg"), "offsets": (0.4, "mm")}
    unlike = {
        key: [f"{x:.3f} {unit}" for x in [0, *rng.uniform(-most, most, count - 1)]]
        for key, (most, unit) in errors.items()
    }
    sim = {"seed": seed, "instrument": {"points": 1, "sweep": "cw"}, **unlike, **(sim or {})}
    table = variant("sim-array", sim=sim, switch=switch or {})
    table["antennas"] = table["antennas"][:count]
    table["stages"] = {antenna["stage"]: table["stages"][antenna["stage"]] for antenna in table["antennas"]}
    return table


def true_db(world, layout, as_read=False):
    return 10 * np.log10(np.sum(np.abs(world.array_truth(np.asarray(layout), as_read=as_read)) ** 2))


def long_search(world, reach, also):
    """The best true gain that can be found with the truth in hand.

    The formula, on the true field, is climbed from many starts. NEC-2 then judges that layout and those in `also`,
    and slides each antenna of the best, and each row of them that touch, for as long as that gains.
    """
    config, count = world.config, len(reach)
    spacing, wavelength = config.rail.min_spacing, config.wavelength
    points = np.arange(config.rail.start, config.rail.stop + 1e-9, 0.0005)
    field = world.truth(points) / world.cables[0]
    hardware = replace(Hardware.ideal(count), coupling=MATCHED_DIPOLES, cables=np.log(world.cables))
    rules = Rules(points, np.array(reach), tuple(range(count)), spacing, spacing, wavelength)

    def worth(layouts):
        return np.sum(np.abs(hardware.read(layouts, field[nearest(points, layouts), None], wavelength)) ** 2, (1, 2))

    channel = ChannelMap(points, np.abs(field) ** 2)
    starts = [solve(channel, count, share * spacing).positions for share in np.linspace(1, 1.6, 7)]
    found = search(worth, rules, rules.allowed(np.array(starts)), np.inf, kicks=30)
    gain, best = max((true_db(world, layout), tuple(layout)) for layout in [found, *also])
    # The carriages of `also` stood where they were told only to within their calibration.
    loose = replace(rules, reach=rules.reach + np.array([-2e-4, 2e-4]), spacing=spacing - 2e-4, pitch=0.0)
    while True:
        rows = np.split(np.arange(count), np.flatnonzero(np.diff(best) > spacing + 1e-3) + 1)
        slides = [best + step * np.isin(range(count), row) for row in rows for step in (-1e-3, 1e-3)]
        slides = loose.allowed(np.array(slides))
        better = max(((true_db(world, layout), tuple(layout)) for layout in slides), default=(gain, best))
        if better[0] < gain + 1e-3:
            return max(gain, better[0])
        gain, best = better


def plain_place(rig, run):
    """Where the paper's program alone puts the antennas, and the time to drive there and read each eight times."""
    layout = solve(run.channel(), len(rig.config.antennas), rig.config.rail.min_spacing)
    began = rig.clock.now()
    list(rig.meter.read(layout.carriages, 8))
    reading = rig.clock.now() - began
    return layout, reading + rig.geometry.duration(rig.position, layout.positions) + rig.motion.settle


def calibration_errors(world, found):
    """The worst errors in dB, degrees and mm, and whether each value is within its target or three uncertainties."""
    sim = world.sim
    turns = (np.array(found.phase_deg) - np.degrees(sim.path_phases) + 180) % 360 - 180
    errors = np.abs([np.subtract(found.gain_db, sim.path_gains), turns, np.subtract(found.offset_m, sim.offsets) * 1e3])
    stated = [found.gain_uncertainty_db, found.phase_uncertainty_deg, np.array(found.offset_uncertainty_m) * 1e3]
    return errors.max(axis=1), bool((errors <= np.maximum([[0.2], [3], [0.3]], 3 * np.array(stated))).all())


def room(count, seed, case=None, strategies=STRATEGIES):
    """One calibration, and a job for each strategy. Gains are in dB, and those of the working array."""
    changes = dict(OTHER_CASES.get(case, {}))
    antennas = changes.pop("antennas", NecDipoles())
    with on_bench(rig_of(count, seed, **changes)) as (rig, world):
        read_directly(rig, world)
        world.antennas, result, ended = antennas, {"jobs": {}, "calibration": None}, []
        try:
            result["calibration"] = (*calibration_errors(world, calibrate(rig, "paths")), rig.clock.now())
        except CannotReveal:
            return result
        for strategy in strategies:
            try:
                run = scan(rig, strategy=strategy)
                plain, plain_time = plain_place(rig, run)
                began = rig.clock.now()
                placement = place(rig, run)
            except VerificationFailed as failure:
                placement = failure.placement
            except MamoveError:
                continue
            ended.append(stood := world.carriage_positions())
            summary, errors = placement.as_json(), stood - rig.position
            working = (summary["coupling"] or {}).get("working")
            result["jobs"][strategy] = {
                "sound": placement.verified and placement.trusted,
                "trusted": placement.trusted,
                "fell_back": run.strategy != strategy,
                "true": true_db(world, stood),
                "plain": true_db(world, plain.positions + errors),
                "stated": working["gain_db"] if working else summary["measured_gain_db"],
                "surprise": summary["gain_db"] - summary["measured_gain_db"],
                "rounds": len(placement.coupling.rounds) if placement.coupling else 0,
                "extra": rig.clock.now() - began - plain_time,
            }
        # No formula of ours describes the posts, so a search on it would find no yardstick for them.
        if ended and antennas.post is None:
            result["best"] = long_search(world, rig.geometry.reach, ended)
    return result


def columns(rooms, strategy):
    jobs = [{**each["jobs"][strategy], "best": each.get("best", np.nan)} for each in rooms if strategy in each["jobs"]]
    return {key: np.array([job[key] for job in jobs]) for key in jobs[0]}


def job_row(title, rooms, strategy, has_targets):
    jobs = columns(rooms, strategy)
    loss, sound, extra = jobs["best"] - jobs["true"], jobs["sound"].sum(), jobs["extra"]
    surprise = np.sqrt(np.mean(jobs["surprise"] ** 2))
    misstated = np.abs(jobs["stated"] - jobs["true"])[jobs["trusted"]].max(initial=0)
    met = misstated <= 0.3
    if has_targets:
        met &= sound >= 0.95 * len(rooms) and loss.mean() <= 0.05 and loss.max() <= 0.2
        met &= surprise <= 0.1 and extra.max() <= 6
    won = jobs["true"] - jobs["plain"]
    cells = [
        f"{title}, `{strategy}`",
        f"{sound} of {len(rooms)}",
        f"{jobs['fell_back'].sum()}",
        "" if np.isnan(loss).any() else f"{loss.mean():.3f} ({loss.max():.3f})",
        f"{won.mean():.2f} ({won.min():.2f})",
        f"{surprise:.3f}",
        f"{misstated:.2f}",
        f"{jobs['rounds'].mean():.1f}",
        f"{extra.mean():.1f} ({extra.max():.1f})",
        verdict(met),
    ]
    return f"| {' | '.join(cells)} |"


def calibration_row(title, rooms, has_targets):
    errors, within, times = map(np.array, zip(*filter(None, (each["calibration"] for each in rooms)), strict=True))
    worst = " | ".join(f"{error:.2f}" for error in errors.max(axis=0))
    met = verdict(within.all()) if has_targets else ""
    cells = [title, len(rooms) - len(errors), worst, f"{within.sum()} of {len(within)}", round(times.mean()), met]
    return f"| {' | '.join(map(str, cells))} |"


def draw(results, path):
    """Room by room: how far short of the best layout the paper's program falls, and how far the loop does."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, rooms) in zip(figure.subplots(1, 2, sharey=True), results.items(), strict=False):
        jobs = columns(rooms, "sparse")
        order = np.argsort(jobs["plain"] - jobs["best"])
        plain, loop = ((jobs[key] - jobs["best"])[order] for key in ("plain", "true"))
        rank = np.arange(1, len(order) + 1)
        axes.vlines(rank, plain, loop, color="0.8", zorder=1)
        axes.set_xticks([])
        axes.plot(
            rank, loop, "o", color="#0072B2", ms=4, label=f"With the loop: {-loop.mean():.3f} dB short on average"
        )
        axes.plot(rank, plain, "s", color="#D55E00", ms=4, label=f"Coupling left out: {-plain.mean():.2f} dB short")
        axes.set(title=f"{title} (simulated, NEC-2)", xlabel=f"{len(order)} rooms, in order of what coupling costs")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", frameon=False)
    figure.axes[0].set_ylabel("True gain against the best layout (dB)")
    figure.savefig(path, dpi=110)


def main(rooms, figure):
    with workers() as pool:
        seeds = range(2000, 2000 + rooms)
        results = {f"{count} dipoles": pool.starmap(room, itertools.product([count], seeds)) for count in (8, 4)}
        for case in OTHER_CASES:
            tasks = [(8, seed, case, STRATEGIES[:1]) for seed in seeds[: max(rooms // 3, 1)]]
            results[case] = pool.starmap(room, tasks)
    print(
        "| Case | Verified and trusted | Fell back | Loss, mean (worst) | Over the plain layout, mean (least) "
        f"| Predicted - measured, RMS | Worst misstatement | Rounds | Extra seconds, mean (most) | Targets |"
        f"\n{'|---' * 10}|"
    )
    for title, found in results.items():
        for strategy in STRATEGIES[: 1 if title in OTHER_CASES else 2]:
            print(job_row(title, found, strategy, title not in OTHER_CASES))
    print(
        f"\n| `calibrate paths` | Refused | Worst dB | Degrees | mm | Within target | Seconds | Target |\n{'|---' * 8}|"
    )
    for title, found in results.items():
        print(calibration_row(title, found, title not in OTHER_CASES))
    if figure:
        draw(results, figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rooms", type=int, nargs="?", default=30)
    parser.add_argument("--figure")
    main(**vars(parser.parse_args()))
