import pytest

from mamove.config import SwitchConfig
from mamove.drivers.switch.scpi import ScpiSwitch
from mamove.drivers.switch.serial import SerialSwitch
from mamove.drivers.visa_link import VisaLink
from mamove.errors import HardwareError, InputError, LinkError
from support.instruments import TIMEOUT, Desk
from support.rigs import rig_config

PORTS = list("12345678")
RELAYS = {port: f"A0 0{port} 0A FF" for port in PORTS}
SWITCHES = {
    "scpi": {"timeout": TIMEOUT},
    "scpi/own": {"timeout": TIMEOUT, "select": "ROUT:OPEN:ALL;:ROUT:CLOS (@{port})", "confirm": ""},
    "arduino": {"driver": "serial", "select": "SEL {port}", "expect": "OK"},
    "arduino/silent": {"driver": "serial", "line_ending": "\r"},
    "relays": {"driver": "serial", "baud": 9600, "encoding": "hex", "select": RELAYS, "expect": "0D 0A 8{port}"},
    "relays/silent": {"driver": "serial", "baud": 9600, "encoding": "hex", "select": RELAYS, "boot_time": "0 s"},
}


def switch_desk(name, **keys):
    return Desk("switch", "sim-array", switch={**SWITCHES[name], **keys})


@pytest.fixture(params=SWITCHES)
def bench(request):
    with switch_desk(request.param) as bench:
        assert bench.driver.connect(PORTS)
        yield bench
        bench.driver.close()
        bench.driver.close()


def test_select_returns_with_the_port_connected(bench):
    for port in "3181":
        bench.driver.select(port)
        assert bench.world.switch_port == port


@pytest.mark.parametrize("kind", ["garble", "late", "lose"])
def test_spoilt_replies_never_leave_the_wrong_port(bench, kind):
    bench.spoil(kind, 3)
    for port in "2746":
        bench.driver.select(port)
        assert bench.world.switch_port == port


def test_an_outage_is_noticed_and_mended_by_connecting(bench):
    bench.driver.select("1")
    with bench.clock.lock:
        bench.wire.unplug(30)
    with pytest.raises(LinkError):
        bench.driver.select("2")
    bench.clock.sleep(30)
    bench.driver.connect(PORTS)
    bench.driver.select("2")
    assert bench.world.switch_port == "2"


@pytest.mark.parametrize("port", ["1);*RST", "1\n2", "{port}", "%s"])
def test_a_port_name_cannot_carry_a_command(bench, port):
    with pytest.raises(InputError, match="may hold only"):
        bench.driver.connect([port])
    with pytest.raises(InputError, match="is set up for ports"):
        bench.driver.select(port)
    assert bench.world.switch_port is None


def test_braces_in_a_command_are_the_devices_own(mocker):
    link = mocker.Mock(**{"read.return_value": b""})
    select = '{"to": "{port}", "x": "{0}{port.__class__}%s"}'
    switch = SerialSwitch(link, SwitchConfig(driver="serial", select=select), mocker.Mock())
    switch.connect(["a", "b"])
    switch.select("b")
    link.write.assert_called_once_with(b'{"to": "b", "x": "{0}{port.__class__}%s"}\n')


def test_one_ports_answer_is_not_found_in_anothers(mocker):
    link = mocker.Mock(**{"read.return_value": b"OK 12\r\nOK 1"})
    clock = mocker.Mock(wait=lambda ready, timeout: ready())
    switch = SerialSwitch(link, SwitchConfig(driver="serial", expect="OK {port}"), clock)
    switch.connect(["1", "12"])
    switch.select("12")
    with pytest.raises(LinkError, match=r"with 'OK 12.*not 'OK 1'"):
        switch.select("1")


def test_an_arduino_that_is_still_booting_is_explained():
    with switch_desk("arduino", boot_time="0.5 s") as bench:
        bench.driver.connect(PORTS)
        with pytest.raises(LinkError, match=r"'ready.*boot_time"):
            bench.driver.select("1")


def test_an_scpi_switch_with_one_query_for_its_position(mocker):
    link = VisaLink("unused", "@py", 1, mocker.Mock(), "switch")
    mocker.patch.object(link, "open")
    mocker.patch.object(link, "identify")
    ask = mocker.patch.object(link, "ask", side_effect=["+1", '"b"'])
    config = SwitchConfig(driver="scpi", select="PATH {port}", confirm="PATH?", expect="{port}")
    switch = ScpiSwitch(link, config, mocker.Mock())
    switch.connect(["A", "B"])
    switch.select("B")
    assert [call.args[0] for call in ask.call_args_list] == ["PATH B;*OPC?", "PATH?"]


def test_a_switch_that_does_not_move_is_caught():
    with switch_desk("scpi") as bench:
        bench.device.on("ROUTe:CLOSe", lambda call: None)
        bench.driver.connect(PORTS)
        with pytest.raises(HardwareError, match="did not go to port 2"):
            bench.driver.select("2")


def test_a_matrix_that_leaves_the_last_path_closed_is_caught():
    with switch_desk("scpi") as bench:
        closed = set()
        bench.device.on("ROUTe:CLOSe", lambda call: closed.add(call.text()))
        bench.device.on("ROUTe:CLOSe?", lambda call: str(int(call.text() in closed)))
        bench.driver.connect(PORTS)
        bench.driver.select("1")
        with pytest.raises(HardwareError, match=r"port 1 connected as well as port 2.*EXCL"):
            bench.driver.select("2")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"driver": "scpi", "select": "CLOS (@1)"}, "must differ from port to port"),
        ({"driver": "scpi", "select": "OPEN\nCLOS {port}"}, "one line each"),
        ({"driver": "scpi", "select": "CLOS \u201c{port}\u201d"}, "curly quotes"),
        ({"driver": "serial", "select": {"1": "a"}}, "nothing for port 2"),
        ({"driver": "serial", "encoding": "hex", "select": "A0 {port}"}, "'A0 1', for port 1, is not bytes in hex"),
    ],
)
def test_bad_commands_are_refused_before_the_link_opens(mocker, keys, words):
    link = mocker.Mock()
    switch = {"scpi": ScpiSwitch, "serial": SerialSwitch}[keys["driver"]](link, SwitchConfig(**keys), None)
    with pytest.raises(InputError, match=words):
        switch.connect(["1", "2"])
    assert not link.method_calls


def test_a_key_that_the_driver_would_ignore_is_refused():
    with pytest.raises(InputError, match='"scpi" driver takes no encoding'):
        rig_config("sim-array", switch={"encoding": "hex"})
    with pytest.raises(InputError, match="baud is only for a serial resource"):
        rig_config("sim-array", switch={"resource": "GPIB0::7::INSTR", "baud": 9600})
    with pytest.raises(InputError, match='"vna" driver takes no bandwidth'):
        rig_config("sim", instrument={"bandwidth": "1 kHz"})
