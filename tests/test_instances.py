"""The shipped instances are valid, and their table is true."""

import importlib.util
import json
import shutil
from pathlib import Path

import pytest
from markets import KNOWN, plain_profit

import tariffmip as tm
from tariffmip.files.instances import INSTANCE_SUFFIXES, find_instances

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "instances"
BEST_KNOWN = json.loads((FOLDER / "best-known.json").read_bytes())


@pytest.fixture
def script():
    spec = importlib.util.spec_from_file_location("rebuild", ROOT / "scripts/rebuild_instances.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_every_file_is_an_instance_and_every_instance_is_listed():
    for path in FOLDER.rglob("*"):
        if path.suffix in INSTANCE_SUFFIXES:
            tm.read(path)
    assert find_instances(FOLDER) == sorted(FOLDER / name for name in BEST_KNOWN)


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_the_stored_menu_earns_the_stored_profit(name):
    instance, row = tm.read(FOLDER / name), BEST_KNOWN[name]
    assert instance.content_hash == row["hash"]
    assert plain_profit(instance, instance.check_menu(row["menu"])) == pytest.approx(row["profit"])


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("computer-time", "computer-2"),
        ("tennis-club", "tennis-2"),
        ("tennis-club-keen", "keen-2"),
        ("small-buyer", "exclude-2"),
        ("loss-maker", "loss-maker"),
    ],
)
def test_the_table_holds_the_known_answers(name, known):
    (instance, profit), row = KNOWN[known], BEST_KNOWN[f"{name}.toml"]
    assert row["hash"] == instance.content_hash
    assert row["profit"] == pytest.approx(profit, rel=1e-4)
    assert row["bound"] >= profit


def test_the_readme_shows_the_stored_figures(script):
    assert script.table(BEST_KNOWN) in (FOLDER / "README.md").read_text(encoding="utf-8")


def test_the_papers_sizes_come_from_their_seeds(script, tmp_path):
    script.write_paper_sizes(tmp_path)
    drawn = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert drawn == {path.name: path.read_text() for path in (FOLDER / "paper").iterdir()}


def test_a_rebuild_drops_a_stale_row_and_keeps_the_text_around_the_table(script, tmp_path):
    shutil.copy(FOLDER / "best-known.json", tmp_path)
    changed = (FOLDER / "computer-time.toml").read_text().replace("tariffs = 2", "tariffs = 1")
    (tmp_path / "computer-time.toml").write_text(changed)
    readme = tmp_path / "README.md"
    readme.write_text("above\n<!-- table starts -->\nold\n<!-- table ends -->\nbelow\n")
    script.PAPER_SIZES = {}
    script.main(["--folder", str(tmp_path), "--threads", "1"])
    (row,) = json.loads((tmp_path / "best-known.json").read_bytes()).values()
    assert row["profit"] == pytest.approx(370, rel=1e-4)
    text = readme.read_text()
    assert text.startswith("above\n") and text.endswith("below\n") and "old" not in text
    assert "| [computer-time](computer-time.toml) | 2 | 1 | 3" in text
