"""The cache's files give back what was put in, and the first release's history opens."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest

from kit import ROOT, of_rows, trials
from trialpool import one_stage
from trialpool.diagnostics.changes import Snapshot, changes
from trialpool.workflow.folder import store
from trialpool.workflow.folder.history import HISTORY, record


def stored(value, folder):
    store.write(folder / "value.parquet", value)
    return store.read(folder / "value.parquet")


def test_evidence_and_results_come_back_whole(tmp_path):
    rows = trials().assign(age=lambda t: t.age.mask(t.study == "S1"))
    evidence = of_rows("survival", rows, modifier="male", imputation={"count": 2, "sweeps": 2})
    result = one_stage(evidence, effect="common")
    assert one_stage(stored(evidence, tmp_path), effect="common").table().equals(result.table())
    again = stored(result, tmp_path)
    assert again.table().equals(result.table())
    assert (again["within"].term.kind, again["within"].term.modifier) == ("within", "male")
    assert again["within"].notes[-1].code == "imputed_compatibly"


def test_plain_values_keep_their_types(tmp_path):
    value = {"$": (1, 2.5, None), 3: [True, math.inf], "a": {"$": "text"}}
    assert stored(value, tmp_path) == value
    frame = pd.DataFrame(
        {"a": ["x", "y"], "b": pd.Categorical(["u", None]), "c": [True, False], "d": [1, 2]}
    )
    pd.testing.assert_frame_equal(stored(frame, tmp_path), frame)
    assert stored(np.empty((0, 3), dtype=int), tmp_path).shape == (0, 3)


def test_no_class_from_outside_the_package_is_rebuilt(tmp_path):
    from http import HTTPStatus

    with pytest.raises(ValueError, match="no part of trialpool"):
        stored(HTTPStatus.OK, tmp_path)


def test_the_first_releases_history_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HISTORY.parent.mkdir()
    shutil.copy(ROOT / "tests/reference/history_1.parquet", HISTORY)
    now = Snapshot("new", "", {}, {}, [("a", "two_stage", "treatment", 0.5, 0.1)])
    for _ in range(2):  # as it was stored, then as this release stores it
        (moved,) = changes(record(now))[1].rows
        assert (moved["before"], moved["now"]) == (pytest.approx(0.2), 0.5)
