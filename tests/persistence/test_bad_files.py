import errno
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import skopf
from skopf import _limits
from tests.grids import ANY_PRICES
from tests.persistence.models import EVERYTHING, fitted_with, history

# The first release's files have curved costs at the average deployment price, which warns.
pytestmark = ANY_PRICES

DATA = Path(__file__).with_name("data")
GOOD = DATA / "v1_anchored.skopf"


def altered(folder, fields=None, members=None, source=GOOD):
    """A well-formed zip with other fields (by dotted name) or members (None drops one)."""
    with zipfile.ZipFile(source) as good:
        content = {name: good.read(name) for name in good.namelist()}
    document = json.loads(content["model.json"])
    for place, value in (fields or {}).items():
        *parents, last = place.split(".")
        section = document
        for parent in parents:
            section = section[parent]
        section[last] = value
    content |= {"model.json": json.dumps(document), **(members or {})}
    with zipfile.ZipFile(folder / "bad.skopf", "w", zipfile.ZIP_DEFLATED) as bad:
        for name, data in content.items():
            if data is not None:
                bad.writestr(name, data)
    return folder / "bad.skopf"


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def test_a_newer_format(tmp_path):
    with pytest.raises(ValueError, match=r"model format 4.*Upgrade skopf"):
        skopf.load(altered(tmp_path, {"format_version": 4, "grid": None}))


@pytest.mark.parametrize("content", [b"", b"time,1,2\n", pickle.dumps({"a": 1})])
def test_a_foreign_file(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="not a skopf model file"):
        skopf.load(tmp_path / "other")


@pytest.mark.parametrize("document", [None, "[]", '{"format": "other"}'])
def test_a_foreign_zip(document, tmp_path):
    with pytest.raises(ValueError, match="not a skopf model file"):
        skopf.load(altered(tmp_path, members={"model.json": document}))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError):
        skopf.load(tmp_path / "none.skopf")
    with pytest.raises(ValueError, match="not a skopf model file"):
        skopf.load(tmp_path)


def test_truncation(tmp_path):
    content = GOOD.read_bytes()
    for size in [*range(4, len(content), 500), len(content) - 1]:
        (tmp_path / "cut").write_bytes(content[:size])
        with pytest.raises(ValueError, match="is damaged"):
            skopf.load(tmp_path / "cut")


def test_a_changed_byte_is_noticed_or_harmless(tmp_path):
    content, X = GOOD.read_bytes(), history()[0][:2]
    expected = skopf.load(GOOD).predict(X)
    for position in range(0, len(content), len(content) // 40):
        changed = bytearray(content)
        changed[position] ^= 1 << position % 8
        (tmp_path / "changed").write_bytes(changed)
        try:
            model = skopf.load(tmp_path / "changed")
        except ValueError as error:
            assert (
                "is damaged" in str(error)
                or "not a skopf" in str(error)
                or "too large" in str(error)
            )
        else:
            np.testing.assert_array_equal(model.predict(X), expected)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("format_version", "1", "format_version has the wrong type"),
        ("estimator", "load_grid", "estimator is 'load_grid', not one of"),
        ("parameters.architecture", "other", "architecture"),
        ("parameters.hidden_sizes", [10**9, 10**9], "do not fit hidden_sizes"),
        ("parameters.hidden_sizes", [5, 4], "do not fit the neural network"),
        ("parameters.hidden_sizes", [], "do not fit hidden_sizes"),
        ("grid.bus_ids", [1, 2, 3], "bus_names needs 3"),
        ("grid.bus_ids", [1, "2", 3, 4], "bus_ids has an entry of the wrong type"),
        ("uncertainty.fitted.n_neighbors", 10**6, "does not fit the history"),
        ("policy.survey.total_error_std", float("nan"), "not finite"),
        ("policy.survey", {}, "policy.survey.anchor_loads is missing"),
        ("policy", None, "policy has the wrong type"),
    ],
)
def test_a_wrong_field(field, value, cause, tmp_path):
    with pytest.raises(ValueError, match=f"is damaged: .*{cause}"):
        skopf.load(altered(tmp_path, {field: value}))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "is missing"),
        (npy(np.ones(1)), "has shape"),
        (npy(np.full(4, np.nan)), "NaN"),
        (npy(np.array([{}] * 4)), "holds object"),
        (npy(np.ones(4)).replace(b"(4,), }" + b" " * 12, b"(4000000000000,), }"), "announces"),
    ],
    ids=["missing", "shape", "nan", "pickle", "huge"],
)
def test_a_wrong_array(data, cause, tmp_path):
    with pytest.raises(ValueError, match=f"is damaged: .*{cause}"):
        skopf.load(altered(tmp_path, members={"policy/survey/forecast_mean.npy": data}))


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("grid/ratings", np.zeros((3, 3)), "ratings has shape"),
        ("grid.secured_outages", ["20-40"], "would split"),
        ("grid.emergency_rating", "D", "rating must be"),
        ("problem.following", ["penalty_price"], "has no rule"),
        ("problem/reserve_price", np.full(3, 90.0), "not what its rule gives"),
        ("problem/outages/generators", np.array([1, 1]), "rising order"),
        ("problem/outages/branches", np.arange(1, 5), "not positions"),
        ("problem/outages/probabilities", np.zeros(6), "not positive"),
        ("problem/outages/probabilities", np.full(6, 0.5), "above 1"),
        ("problem.risk.level", 2.0, "level must lie"),
        ("columns.conditions", ["status_G9"], "G9"),
        ("parameters.architecture", "anchored", "not the one in the parameters"),
        ("policy/trusted_conditions/low", np.full(5, 1e3), "above high"),
        ("policy.survey.layout", None, "wrong type"),
        ("policy/survey/layout/shares", np.ones(4), "do not share out"),
        ("policy/survey/layout/units", np.array([2]), "not generators with an outage"),
        ("policy/survey/layout/sides", np.array([999]), "not sides"),
        ("policy/survey/features/used", np.array([999]), "not among"),
        ("policy/weights/first_stage.head.bias", np.zeros(1, "f"), "weights do not fit the"),
        ("policy/weights/second_stage.share", np.zeros(4, "f"), "do not fit the neural network"),
        (
            "policy/weights/second_stage.repair.margin",
            np.zeros(1, "f"),
            "do not fit the neural network",
        ),
    ],
)
def test_a_wrong_entry_of_format_2(place, value, cause, tmp_path):
    skopf.save(fitted_with("auto", *EVERYTHING)[0], good := tmp_path / "good.skopf")
    changes = (None, {f"{place}.npy": npy(value)}) if "/" in place else ({place: value}, None)
    with pytest.raises(ValueError, match=f"is damaged: .*{cause}"):
        skopf.load(altered(tmp_path, *changes, good))


@pytest.mark.parametrize("kind", ["anchored", "affine", "paper"])
def test_a_wrong_second_stage_is_noticed_at_once(kind, tmp_path):
    source = DATA / f"v1_{kind}.skopf"
    with zipfile.ZipFile(source) as good:
        names = [name for name in good.namelist() if "second_stage" in name]
    assert names
    for name in names:
        with pytest.raises(ValueError, match=r"is damaged: .*do not fit the neural network"):
            skopf.load(altered(tmp_path, None, {name: npy(np.zeros((9, 9), "f"))}, source))


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    model = skopf.load(GOOD)
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 500_000)
    with pytest.raises(ValueError, match="too large"):
        skopf.load(altered(tmp_path, members={"grid/load.npy": npy(np.zeros(100_000))}))
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit is 1,000"):
        skopf.save(model, tmp_path / "large.skopf")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "Disk full")])
def test_a_failed_save_leaves_the_earlier_file(failure, tmp_path, monkeypatch):
    def fail(*arguments):
        raise failure

    (path := tmp_path / "model.skopf").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        skopf.save(skopf.load(GOOD), path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_saving_keeps_a_link_and_the_file_mode(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    skopf.save(skopf.load(GOOD), link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert skopf.load(target).hidden_sizes == (6, 4)
