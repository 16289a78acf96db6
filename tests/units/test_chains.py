"""A chain's columns, as each sampler names them."""

import numpy as np
import pandas as pd
import pytest
import xarray

from pipeline.reading.chain_file import read_chain
from samplers import Refusal
from samplers.model.chain import matched, rows_of

VECTOR, MATRIX = ["t[0]", "t[1]"], ["m[0,0]", "m[0,1]", "m[1,0]", "m[1,1]"]


@pytest.mark.parametrize(
    ("titles", "columns", "order"),
    [
        (["t.2.", "t.1."], VECTOR, [1, 0]),
        (["t[Choate]", "t[Andover]"], VECTOR, [0, 1]),
        (["chain", "('posterior', 't[0]', 'b')", "('posterior', 't[1]', 'a')"], VECTOR, [1, 2]),
        (["m.1.1", "m.2.1", "m.1.2", "m.2.2"], MATRIX, [0, 2, 1, 3]),
        (["m.1.1", "m.2.1", "m.1.2", "m.2.2"], [f"m[{j}]" for j in range(4)], [0, 2, 1, 3]),
        (["m[0, 0]", "m[0, 1]", "m[1, 0]", "m[1, 1]"], MATRIX, [0, 1, 2, 3]),
        (["x.1", "x.2"], ["x0", "x1"], [0, 1]),
        (["t.1", "t.3"], VECTOR, [0]),
        (["t.1", "t.2"], ["t"], []),
    ],
)
def test_titles(titles, columns, order):
    assert list(matched(titles, columns).values()) == [titles[k] for k in order]


def test_draws_by_name():
    rows = np.arange(24.0).reshape(6, 4)
    data = xarray.Dataset({"m": (("chain", "draw", "i", "j"), rows.reshape(2, 3, 2, 2))})
    forms = (data, data.stack(sample=("chain", "draw")), pd.DataFrame(rows, columns=MATRIX), rows)
    assert all(np.array_equal(rows_of(each, MATRIX), rows) for each in forms)
    with pytest.raises(Refusal, match=r"draws of each of t\[0\]"):
        rows_of(data, VECTOR)


def test_a_netcdf_file_of_the_posterior_alone(tmp_path):
    rows = np.arange(12.0).reshape(6, 2)
    xarray.Dataset({"t": (("chain", "draw", "i"), rows.reshape(2, 3, 2))}).to_netcdf(
        tmp_path / "a.nc"
    )
    assert np.array_equal(read_chain(tmp_path / "a.nc", VECTOR), rows)


@pytest.mark.parametrize(("saved", "first"), [("1", 2), ("true", 2), ("0 (Default)", 0)])
def test_stans_warm_up_is_left_out(tmp_path, saved, first):
    header = f"#     num_warmup = 3\n#     save_warmup = {saved}\n#     thin = 2\n"
    (tmp_path / "a.csv").write_text(
        header + "lp__,t\n0,0\n0,1\n# Adaptation terminated\n0,2\n0,3\n"
    )
    assert read_chain(tmp_path / "a.csv", ["t"]).ravel().tolist() == list(range(first, 4))
