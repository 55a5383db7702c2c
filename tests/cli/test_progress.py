import io
import sys

from tqdm import tqdm

from skopf.cli.progress import ERASE_LINE, SharedLine, working


def screen(stream):
    """What a terminal would show."""
    lines = []
    for line in stream.getvalue().split("\n"):
        shown = ""
        for text in line.rpartition(ERASE_LINE)[2].split("\r"):
            shown = text + shown[len(text) :]
        lines.append(shown.rstrip())
    return lines


def test_the_clock_gives_way_to_a_bar_and_to_a_message():
    line = SharedLine(stream := io.StringIO())
    line.show_clock("A long label: 00:01")
    with tqdm(total=2, file=line, leave=False, bar_format="bar"):
        line.show_clock("A long label: 00:02")
        assert screen(stream) == ["bar"]
    line.show_clock("00:03")
    assert screen(stream) == ["00:03"]
    print("hi", file=line)
    line.show_clock("00:04")
    assert screen(stream) == ["hi", "00:04"]
    line.hide_clock()
    assert screen(stream) == ["hi", ""]


def test_bars_share_the_line_only_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    with working("Fitting"):
        assert sys.stderr is stream
    stream.isatty = lambda: True
    with working("Fitting"):
        assert isinstance(sys.stderr, SharedLine)
    assert sys.stderr is stream
