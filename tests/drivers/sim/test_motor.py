import pytest
from hypothesis import given
from hypothesis import strategies as st

from mamove.config.sim import SimConfig
from mamove.drivers.sim.motor import Motor, Profile
from mamove.drivers.sim.scheduler import Scheduler
from mamove.kinematics import move_time


class Rail:
    def __init__(self, slack=0.0):
        self.scheduler = Scheduler()
        self.motor = Motor(self.scheduler, SimConfig(), 0.0, 0.1, True, slack)

    def go(self, distance, seconds=None):
        profile = Profile.trapezoid(abs(distance), 0.05, 0.2)
        self.motor.drive(profile, 1 if distance > 0 else -1)
        self.wait(profile.duration if seconds is None else seconds)

    def wait(self, seconds):
        self.scheduler.run_until(self.scheduler.now + seconds)


@given(st.floats(1e-6, 1), st.floats(1e-3, 1), st.floats(1e-2, 10))
def test_a_trapezoid_covers_its_distance_in_the_time_that_the_controller_expects(distance, speed, acceleration):
    profile = Profile.trapezoid(distance, speed, acceleration)
    assert profile.distance() == pytest.approx(distance)
    assert profile.duration == pytest.approx(move_time(distance, speed, acceleration))
    assert profile.time_to(distance / 2) == pytest.approx(profile.duration / 2)
    assert profile.speed(profile.duration / 2) <= speed * (1 + 1e-9)


def test_the_carriage_trails_by_the_backlash_on_the_way_down():
    rail = Rail(slack=0.5e-3)
    rail.go(0.01)
    assert rail.motor.carriage(rail.scheduler.now) == pytest.approx(0.11)
    rail.go(-0.01)
    assert rail.motor.carriage(rail.scheduler.now) == pytest.approx(0.1005)


def test_lost_steps_part_the_count_from_the_truth():
    rail = Rail()
    rail.motor.slip(0.003)
    rail.go(0.01)
    assert (rail.motor.count(), rail.motor.shaft()) == pytest.approx((0.11, 0.107))
    rail.go(0.1, seconds=0.25)
    rail.motor.stall()
    rail.wait(10)
    assert (rail.motor.count(), rail.motor.shaft()) == pytest.approx((0.21, 0.107 + 0.00625))


def test_a_switch_closes_when_foretold():
    rail = Rail()
    rail.go(-0.05, seconds=0)
    assert rail.motor.switch_time() is None
    rail.go(-0.2, seconds=0)
    rail.wait(rail.motor.switch_time() - 1e-3)
    assert rail.motor.switch() == 0
    rail.wait(1e-3)
    assert rail.motor.switch() == -1


def test_the_antenna_rings_after_a_stop_and_settles():
    rail = Rail()
    rail.go(0.01)
    now = rail.scheduler.now
    assert abs(rail.motor.antenna(now + 0.02) - 0.11) > 1e-4
    assert rail.motor.antenna(now + 0.5) == pytest.approx(0.11, abs=1e-8)
