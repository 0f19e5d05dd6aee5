import re

import pytest

from support.stages import StageBench, stage_config, terminal
from support.transcripts import read_transcript


def test_answers_each_line_that_the_vendors_client_sent(shared):
    """Only the client's half of the recording is evidence, so this checks address, id and verdict."""
    board = terminal(stage_config("zaber"))
    for exchange in read_transcript(shared, "zaber_client_handshake")[1:32]:
        (reply,) = board.ask(exchange.data, 10)
        recorded = next(line for line in exchange.replies if line.startswith("@"))
        assert reply.split()[:4] == recorded.split()[:4]
        assert re.fullmatch(r"@01 \d \d\d (OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) \S.*", reply)


def test_ignores_a_bad_checksum_and_another_address():
    board = terminal(stage_config("zaber", checksums=True))
    assert board.ask("/1 1 10 get pos:2C") == board.ask("/2 get pos") == []
    board.ask("/1 home", 10)
    board.ask("/1 move abs 300", 1)
    assert board.ask("/1 1 30 get pos:29") == ["@01 1 30 OK IDLE -- 300:A6"]


def test_the_vendors_client_drives_a_chain(tmp_path, mocker):
    zaber = pytest.importorskip("zaber_motion")
    from zaber_motion.ascii import Connection

    # The default source is a web service.
    zaber.Library.set_device_db_source(zaber.DeviceDbSourceType.FILE, str(tmp_path / "absent.sqlite"))
    sim = {"positions": ["2 mm", "4 mm"]}
    config = stage_config("zaber", ["1", "2.2"], sim=sim, checksums=True, alerts=True)
    with StageBench(config, real_time=True) as bench, Connection.open_tcp("127.0.0.1", bench.wire.port) as connection:
        connection.default_request_timeout = 10_000
        devices = [connection.get_device(address) for address in (1, 2)]
        assert [device.device_address for device in connection.detect_devices(identify_devices=False)] == [1, 2]
        axis, motor = devices[1].get_axis(2), bench.world.motors[1]
        assert not axis.is_homed()
        with pytest.raises(zaber.BadDataException):
            axis.move_absolute(1000)
        axis.home()
        axis.move_absolute(1000)
        assert axis.is_homed()
        assert axis.get_position() == 1000
        assert motor.shaft() == pytest.approx(4e-3)
        received = mocker.spy(bench.board, "receive")
        axis.move_absolute(90_000, wait_until_idle=False, velocity=2048)
        # The form in which our driver gives a speed too.
        assert b" move abs 90000 2048:" in b"".join(call.args[0] for call in received.call_args_list)
        assert axis.is_busy()
        axis.stop()
        assert motor.shaft() == pytest.approx(axis.get_position() * 4e-6, abs=4e-6)
        assert motor.shaft() < 0.3
        assert not devices[0].get_axis(1).is_homed()
