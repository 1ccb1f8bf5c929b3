"""What is shown only on a terminal, and so in no other test."""

import io
import sys

from geoinv.cli.terminal import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar() as show:
        show("Solving", 0.5)
    assert "Solving" in screen.getvalue() and "50%" in screen.getvalue()
