"""A short seeded run of the fuzzer, and what longer ones have found."""

import argparse
import importlib

import pytest
from support import ROOT, expect_error

import evdsl

SAMPLES = ROOT / "benchmarks/samples"
TARGETS = ["spec", *sorted(path.parent.name for path in SAMPLES.glob("*/spec.ev"))]


@pytest.fixture
def fuzz(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    module = importlib.import_module("fuzz")
    for name, value in module.LIMITS.items():
        monkeypatch.setenv(name, value)
    return module


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_mutated_files_give_a_result_or_an_error(fuzz, tmp_path, name):
    target = fuzz.Target(name)
    if name != "spec":
        assert all(target.accepts(sample, tmp_path) for sample in target.samples)
    verdicts = {target.accepts(target.case(0, number), tmp_path) for number in range(120 if name == "spec" else 12)}
    assert False in verdicts


def test_a_hang_is_a_finding_and_the_run_goes_on(fuzz, tmp_path):
    options = argparse.Namespace(seconds=600, cases=2, seed=0, hang=1e-6, memory=2048, output=tmp_path)
    _, cases, _, _, findings = fuzz.fuzz("feeder_lines", options)
    assert (cases, findings) == ("2", "2")
    assert (tmp_path / "feeder_lines-0-1.log").read_text().endswith("a hang")


def refusal(target, path):
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.load(SAMPLES / target / "spec.ev", {"file": str(path)}).check()
    return str(caught.value)


@pytest.mark.parametrize("count", [b"\x7f", b"\x01", b"\xfe\xff\xff\xff\x07"])
def test_a_parquet_page_with_a_wrong_count_of_values(tmp_path, count):
    sample = (SAMPLES / "parquet/sites.parquet").read_bytes()
    (tmp_path / "a.parquet").write_bytes(sample.replace(b"\x2c\x15\x06", b"\x2c\x15" + count))
    assert "damaged Parquet" in refusal("parquet", tmp_path / "a.parquet")


@pytest.mark.parametrize("voltage", ["1e-200", "1e200"])
def test_a_nominal_voltage_whose_square_can_not_be_held(voltage):
    text = f'feeder grid {{ file = "lines.csv", nominal_voltage = {voltage} kV }}'
    expect_error(text, 1, "nominal voltage must lie", folder=SAMPLES / "feeder_lines")


@pytest.mark.parametrize("files", ['["a.csv", "b.csv"]', '("a.csv", "b.csv")'])
def test_several_values_in_a_field_that_a_reader_takes(files):
    expect_error(f"network city {{ file = {files} }}\nreport n = count(city.nodes)", 1, "`file` takes one value")
