"""From the rig file's templates to the text for one port."""

from collections.abc import Mapping, Sequence
from typing import AnyStr

from mamove.config.instrument import check_names
from mamove.errors import InputError


def by_port(key: str, template: str | Mapping[str, str], ports: Sequence[str]) -> dict[str, str]:
    """`{port}` is replaced, and nothing else is: any other brace or percent sign is the device's own."""
    check_names("switch port", ports)
    if isinstance(template, str):
        template = dict.fromkeys(ports, template)
    if missing := [port for port in ports if port not in template]:
        raise InputError(f"switch.{key} has nothing for port {', '.join(missing)}. Add it, or mend switch_port.")
    texts = {port: template[port].replace("{port}", port) for port in ports}
    for text in texts.values():
        if not text.isascii():
            raise InputError(f"switch.{key}: {text!r} is not plain ASCII. Look for curly quotes or a special space.")
    if key == "select" and (len(set(texts.values())) < len(texts) or not all(texts.values())):
        raise InputError("switch.select must differ from port to port. Put {port} in it, or give a table by port.")
    return texts


def for_port(texts: Mapping[str, AnyStr], port: str) -> AnyStr:
    if port not in texts:
        raise InputError(f"The switch is set up for ports {', '.join(texts) or '(none)'}, not {port!r}.")
    return texts[port]
