"""Shipped rigs with a few things changed."""

import copy

from mamove.config import load_rig


def rig_table(name, **changes):
    """The table of a shipped rig. A dict is merged into the table of that name, and None removes a key."""
    return _merge(copy.deepcopy(load_rig(name).table), changes)


def rig_config(name, **changes):
    return load_rig(rig_table(name, **changes))


def _merge(table, changes):
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        elif isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value
    return table
