"""``tearless sweep``."""

import sys

import numpy as np
import pandas as pd
import pytest

from tearless.cli import main
from tests.sweep.plants import feed_effluent_volume

SCRIPT = """
from tearless import Flowsheet, Liquid, Reaction
from unit_models import CSTR, Feed

class Tank(CSTR):
    def audit(self):
        if self.volume.value > 100:
            raise KeyboardInterrupt
        return super().audit()

fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k="1 /s")])
fs.feed = Feed(flow="1 m^3/s", concentration={"A": "1 mol/L"}, temperature="300 K")
fs.tank = Tank(volume="1 m^3", thermal="isothermal")
fs.connect(fs.feed, fs.tank)
"""


def test_a_grid_is_saved_with_units(tmp_path):
    out = tmp_path / "table.csv"
    ranges = ["--vary", "feed.temperature=20 degC:303.15 K:2", "--vary", "exchanger.ua=0:60 kW/K:3"]
    assert main(["sweep", "feed_effluent", *ranges, "--out", str(out)]) == 0
    expected = [feed_effluent_volume(ua, 0.8, t) for t in (293.15, 303.15) for ua in (0, 3e4, 6e4)]
    assert pd.read_csv(out)["reactor.volume (m^3)"].tolist() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_an_interrupted_script_still_writes_its_table(tmp_path, workers):
    (script := tmp_path / "plant.py").write_text(SCRIPT)
    out = tmp_path / "table.csv"
    arguments = ["--vary", "tank.volume=0.1:1000 m^3:5:log", "--workers", workers, "--out", str(out)]
    assert main(["sweep", str(script), *arguments]) == 130
    found = pd.read_csv(out)["tank.conversion[A]"]
    assert found[:3].tolist() == pytest.approx([1 / 11, 1 / 2, 10 / 11]) and np.isnan(found[4])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--vary", "exchanger.ua=0:1"], "is not PATH=LOW:HIGH:N"),
        (["--vary", "exchanger.ua=0:1 W/K:0"], "whole number"),
        (["--vary", "exchanger.ua=0:1:3"], "has no unit"),
        (["--vary", "exchanger.ua=0:1 W/K:9000000", "--vary", "feed.flow=1:2 L/s:9000000"], "beyond the limit"),
        (["--vary", "exchanger.ua=0:1 W/K:3:log"], "through zero"),
        (["--vary", "exchanger.ua=0:1 W/K:3", "--out", "table.txt"], "must end in"),
    ],
)
def test_bad_arguments(arguments, words, capsys):
    assert main(["sweep", "feed_effluent", *arguments]) == 1
    assert words in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_sigterm_keeps_the_rows_and_the_same_command_resumes(tmp_path, capfd):
    out, flag, script = tmp_path / "table.csv", tmp_path / "stop", tmp_path / "plant.py"
    ending = f"import os, signal; os.path.exists({str(flag)!r}) and signal.raise_signal(signal.SIGTERM)"
    script.write_text(SCRIPT.replace("raise KeyboardInterrupt", ending))
    arguments = ["sweep", str(script), "--vary", "tank.volume=0.1:1000 m^3:5:log", "--cold", "--out", str(out)]
    flag.touch()
    assert main(arguments) == 143
    flag.unlink()
    assert main(arguments) == 0
    assert "5 of 5 points solved. Resumed with" in capfd.readouterr().out
    assert pd.read_csv(out)["tank.conversion[A]"].tolist() == pytest.approx(
        [v / (1 + v) for v in np.logspace(-1, 3, 5)]
    )


def test_samples_take_the_reader_s_options(tmp_path):
    (samples := tmp_path / "samples.csv").write_text("exchanger.ua (kW/K);feed.temperature (K)\n1,500;298,150\n")
    out = tmp_path / "table.csv"
    assert main(["sweep", "feed_effluent", "--samples", str(samples), "--read", "decimal=,", "--out", str(out)]) == 0
    assert pd.read_csv(out)["reactor.volume (m^3)"][0] == pytest.approx(feed_effluent_volume(1500), rel=1e-6)
