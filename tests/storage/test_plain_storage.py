"""Saved files hold builtins and bytes alone, so that other versions of numpy and pandas open them."""

import io
import json
import pickle

import pandas as pd
import pytest
from helpers import STORED
from stored_numbers import numbers_of
from stored_samples import CGD, same_numbers, samples, with_every_kind_of_column

import nhpp_models as nm


class OnlyRestore(pickle.Unpickler):
    def find_class(self, module, name):
        assert (module, name) == ("nhpp_models._storage", "restore")
        return super().find_class(module, name)


def reloaded(value):
    return OnlyRestore(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.slow
def test_no_sample_names_another_package():
    for sample in samples().values():
        same_numbers(numbers_of(reloaded(sample)), numbers_of(sample))


def test_every_kind_of_column_comes_back(cgd):
    model = nm.ClassicalPLP.from_formula("stop ~ treat", with_every_kind_of_column(cgd), **CGD)
    before, after = model._records.frame, reloaded(model)._records.frame
    pd.testing.assert_frame_equal(after, before)


def test_format_2_still_opens():
    # Written by stored_samples.py. It must never be regenerated.
    path = STORED / "format_2"
    loaded = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for name, numbers in json.loads(path.with_suffix(".json").read_text()).items():
        same_numbers(numbers_of(loaded[name]), numbers)
