import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import fermiac as fm
from fermiac.cli.program import program
from tests.support import run_python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_importing_loads_nothing_heavy():
    done = run_python("-c", "import sys, fermiac.cli; print({'numpy', 'numba'} & set(sys.modules))")
    assert done.stdout == "set()\n"


def test_every_public_name_resolves():
    assert all(getattr(fm, name) for name in fm.__all__)
    assert not hasattr(fm, "absent")


def test_a_wheel_runs_from_a_read_only_folder_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    installed = run_python(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        site,
        ROOT,
    )
    assert installed.returncode == 0, installed.stderr
    files = sorted(site.rglob("*"))
    for path in files:
        path.chmod(0o555)
    script = "import fermiac as f; print(f.__file__, f.integrate('sum(x)', [(0, 1)] * 4).value)"
    done = run_python("-B", "-c", script, cwd=tmp_path, PYTHONPATH=site)
    for path in files:
        path.chmod(0o755)
    place, value = done.stdout.split()
    assert Path(place).is_relative_to(site)
    assert float(value) == pytest.approx(2, abs=1e-5)
    assert sorted(site.rglob("*")) == files
    assert site / "fermiac/py.typed" in files


def test_the_demo_gives_the_muons_lifetime():
    printed = run_python(ROOT / "examples/muon_decay.py").stdout
    value, error, exact = map(
        float, re.search(r"lifetime +(\S+) ± (\S+).*\nclosed form (\S+)", printed).groups()
    )
    assert abs(value - exact) < 5 * error < 1e-4


def test_the_supernova_example_finds_the_error_that_its_variances_imply():
    printed = run_python(ROOT / "examples/supernovae.py").stdout
    found, error, claimed = map(
        float, re.search(r"toys +(\S+) ± (\S+)\n.*claims +(\S+)", printed).groups()
    )
    true_scatter = (0.95 * 0.12**2 + 0.05 * 0.6**2 + 0.1**2) ** 0.5
    assert abs(found - claimed * true_scatter / 0.12) < 5 * error < found - claimed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for content, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    if script:
        done = run_python("-W", "error", "-c", script)
        assert (done.returncode, done.stderr) == (0, "")
    for line in re.findall(r"^(?:\.venv/bin/)?fermiac (.*)$", text, re.MULTILINE):
        assert CliRunner().invoke(program, shlex.split(line)).exit_code == 0, line
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists(), link


def test_the_examples_of_events_give_the_known_values():
    def number(label, text):
        return map(float, re.search(rf"{label}\D+(\S+) ± (\S+)", text).groups())

    value, error = number("efficiency", run_python(ROOT / "examples/kshort.py").stdout)
    assert abs(value - 0.43071) < 5 * error < 1e-3
    printed = run_python(ROOT / "examples/z_hadrons.py", 1500).stdout
    for label, known in (("multiplicity", 20.51), ("thrust", 0.0691)):  # of Pythia 8.317
        value, error = number(label, printed)
        assert abs(value - known) < 5 * error < 0.15 * known


def test_the_scintillators_count_falls_with_distance_and_rises_with_the_path():
    printed = run_python(ROOT / "examples/scintillator.py", 30).stdout
    near, middle, far, _, slanted, slow, _ = map(float, re.findall(r"(\S+) ± \S+ photo", printed))
    assert slow > near > middle > far
    assert slanted == pytest.approx(2 * middle, rel=0.1)
