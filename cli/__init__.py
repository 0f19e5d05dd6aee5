"""The `mamove` command."""

from mamove.cli.app import main

__all__ = ["main"]
