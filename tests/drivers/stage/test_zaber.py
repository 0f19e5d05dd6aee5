import pytest

from mamove.drivers.stage.zaber_session import Session
from mamove.errors import HardwareError, InputError, PositionLost
from support.stage_trials import Trial
from support.stages import StageBench, stage_config
from support.transcripts import mock_link, read_transcript


@pytest.fixture
def bench():
    with StageBench(stage_config("zaber", alerts=True)).homed() as bench:
        yield bench


def test_writes_the_very_bytes_of_the_vendors_client(mocker, shared):
    link, clock = mock_link(mocker, lambda data: [])
    session = Session(link, clock)
    for exchange in read_transcript(shared, "zaber_client_handshake")[1:]:
        device, axis, _, *words = exchange.sent[1:-3].split()
        session.ask_once((int(device), int(axis)), " ".join(words))
        link.write.assert_called_with(exchange.data)


def test_takes_only_the_reply_with_its_own_address_id_and_checksum(mocker):
    others = [
        "!01 1 IDLE --",
        "#01 1 00 info",
        "@01 1 99 RJ IDLE -- BADDATA",
        "@02 1 00 OK IDLE -- 1",
        "@01 1 00 OK IDLE -- 2:00",
    ]
    session = Session(*mock_link(mocker, lambda data: [*others, "@01 1 00 OK IDLE -- 300:A9"]))
    assert session.get((1, 1), "get pos") == "300"


@pytest.mark.parametrize(("fault", "flag"), [("trip_limit", "WL"), ("stall", "FS")])
def test_a_flag_is_named_and_homing_clears_it(bench, fault, flag):
    bench.after(1, lambda: getattr(bench.board, fault)("1"))
    with pytest.raises(PositionLost, match=f"flag {flag}.*`mamove home`"):
        bench.move(0.3)
    assert flag in bench.stage.status().alarm
    bench.stage.home(["1"])
    assert bench.move(0.1).referenced


def test_keeps_its_reference_across_a_stop_and_a_new_connection(bench):
    bench.stage.start_move({"1": 0.3}, 0.05)
    bench.clock.sleep(1)
    stage = bench.new_driver()
    stage.connect(["1"])
    status = stage.status()
    assert status.referenced
    assert status.positions["1"] == pytest.approx(bench.motor.shaft(), abs=4e-6)


def test_a_slow_move_leaves_the_stored_speed_alone(bench):
    stored = dict(bench.board.devices[1][0].settings)
    bench.move(0.01, speed=0.005)
    assert bench.board.devices[1][0].settings == stored


def test_old_firmware_refuses_a_speed_that_it_cannot_keep_to():
    with StageBench(stage_config("zaber", stage={"speed": "10 mm/s"}, version="6.32")).homed() as bench:
        assert "maxspeed" in bench.info.warnings[0]
        with pytest.raises(HardwareError, match=r"before firmware 7\.25"):
            bench.move(0.1, speed=0.01)
        assert bench.move(0.1).positions == pytest.approx({"1": 0.1})


def test_checksums_catch_damage():
    with StageBench(stage_config("zaber", checksums=True)).homed() as bench:
        trial = Trial(bench, 1)
        for _ in range(10):
            trial.within(4, lambda: bench.spoil("garble", 3))
            trial.move()


def test_a_target_out_of_range_is_rejected_in_words(bench):
    with pytest.raises(HardwareError, match=r"BADDATA.*limit\.max"):
        bench.move(0.5)


@pytest.mark.parametrize(
    ("axes", "message"),
    [(["3"], "no Zaber device 3 .*only 1"), (["1.2"], "device 1 has 1"), (["1", "1.1"], "same one")],
)
def test_an_axis_that_the_chain_lacks_is_named(bench, axes, message):
    with pytest.raises((HardwareError, InputError), match=message):
        bench.stage.connect(axes)


def test_the_microstep_comes_from_the_rig_file(bench):
    bench.settings = bench.settings.model_copy(update={"microstep": None})
    with pytest.raises(InputError, match="microstep ="):
        bench.new_driver()


def test_two_devices_with_one_number_are_refused(bench):
    send = bench.board.send
    bench.board.send = lambda data: (send(data), send(data))
    with pytest.raises(HardwareError, match="both would obey"):
        bench.stage.connect(["1"])
