import functools

import pytest

from support import command


@pytest.fixture
def mamove(capsys):
    return functools.partial(command.run, capsys)
