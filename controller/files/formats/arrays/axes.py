"""What each axis of the measurement runs over: from --axes, or from the lengths of the arrays beside it."""

from itertools import permutations

from mamove.controller.files.formats.arrays.choice import Arrays, is_numbered, short
from mamove.controller.files.request import Request
from mamove.errors import InputError

_ROLES = ("x", "y", "frequency", "subcarrier", "receiver", "transmitter", "repeat", "column")
_ALIASES = {"position": "x", "freq": "frequency", "f": "frequency", "rx": "receiver", "tx": "transmitter"}
# An axis longer than this is more likely subcarriers than ports. It only shapes the example in a message.
_MOST_PORTS = 16
_LOWEST_HZ = 1e6


def roles_of(file: Arrays, name: str, guides: dict[str, str], request: Request) -> list[str]:
    """A role for each axis, or none at all where the positions have the measurement's own shape."""
    shape, options = file.arrays[name].shape, request.options
    if (axes := request.obey("axes")) is not None:
        roles = [_ALIASES.get(word, word) for word in axes.lower().replace(",", " ").split()]
        if len(roles) != len(shape) or len(set(roles)) < len(roles) or not set(roles) <= set(_ROLES):
            raise InputError(
                f'{file.path}: --axes "{axes}" must name each axis of {file.describe([name])} once, '
                f"from {', '.join(_ROLES)}. Two port axes are receiver and transmitter."
            )
        return roles
    if len(shape) == 2 and (is_numbered(options.position) or is_numbered(options.value)):
        if min(shape) <= 8 < max(shape):
            return ["x", "column"] if shape[0] > shape[1] else ["column", "x"]
        ways = ['"x,column" if each row is a point', '"column,x" if each column is']
        ways = ways if shape[0] >= shape[1] else [ways[1] + " a point", ways[0]]
        raise InputError(f"{file.path}: which way does {file.describe([name])} run? Give --axes {', or '.join(ways)}.")
    if any(file.arrays[guide].shape == shape for role, guide in guides.items() if role != "frequency"):
        return []
    lengths = {role: len(file.arrays[guide]) for role, guide in guides.items() if file.arrays[guide].ndim == 1}
    if options.step is not None and not lengths.keys() & {"x", "y"}:
        lengths["x"] = 0  # Fits any axis.
    fits = [
        list(order)
        for order in permutations(lengths, len(shape))
        if all(lengths[role] in (0, size) for role, size in zip(order, shape, strict=True))
    ]
    # Lists of x and y, point by point, share one axis.
    fits = [order for order in fits if "x" in order or "y" not in order] or fits
    if len(fits) == 1:
        return fits[0]
    others = [other for other in guides.values() if file.arrays[other].ndim]
    if len(shape) == 1 and not fits:
        if others:
            raise InputError(
                f"{file.path}: {file.describe(others)} does not fit {file.describe([name])}. See --position."
            )
        return ["x"]
    for other, array in file.arrays.items():
        is_sweep = array.ndim == 1 and array.dtype.kind in "iuf" and len(array) in shape and other not in others
        if is_sweep and "frequency" not in guides and (short(other)[:1] in "fF" or array.min() >= _LOWEST_HZ):
            raise InputError(
                f"{file.path} does not show what each axis of {file.describe([name])} runs over. If {other} holds "
                f'the frequencies, give --frequency-column "{other}". If not, give --axes, from {", ".join(_ROLES)}.'
            )
    example = " or ".join(f'"{",".join(order)}"' for order in fits[:2] or [_likely(shape, lengths)])
    raise InputError(
        f"{file.path} does not show what each axis of {file.describe([name])} runs over. Give --axes, as in {example}, "
        f"from {', '.join(_ROLES)}. Receivers add up; repeats and subcarriers are averaged."
        + (" For a table, number its --position and --value." if len(shape) == 2 else "")
    )


def _likely(shape: tuple[int, ...], lengths: dict[str, int]) -> list[str]:
    """An example that keeps to what the lengths do show."""
    roles = [""] * len(shape)
    for role, length in sorted(lengths.items(), key=lambda item: not item[1]):
        axis = next((n for n, size in enumerate(shape) if not roles[n] and length in (0, size)), None)
        if axis is not None:
            roles[axis] = role
    for axis, size in enumerate(shape):
        order = ["receiver", "transmitter", "subcarrier"] if size <= _MOST_PORTS else ["subcarrier"]
        order = ([] if "y" in roles else ["x"]) + order + ["repeat", *_ROLES]
        roles[axis] = roles[axis] or next((role for role in order if role not in roles), "")
    return roles
