"""Rendering is most of the time that a report or a campaign's picture takes."""


def skip_rendering(monkeypatch):
    """Figures are still built."""
    monkeypatch.setattr("mamove.cli.pictures.canvas._render", lambda *arguments: None)
