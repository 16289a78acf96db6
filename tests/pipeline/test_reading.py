import contextlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pipeline.config.sources import imported_method, table_target
from samplers import Refusal

CHOICES = "defaults:\n  - override /target: truncnorm\n  - override /proposal: exponential\n"
EXPERIMENT = f"# @package _global_\n# Größe\n{CHOICES}target:\n  c: 1.5\nn: 2000\n"
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def mine(run, here):
    def with_file(text, encoding="utf-8", name="mine.yaml"):
        (here / "my cönf/experiment").mkdir(parents=True, exist_ok=True)
        (here / "my cönf/experiment" / name).write_bytes(text.encode(encoding))
        return run("--config-dir", "my cönf", f"+experiment={name.split('.')[0]}")

    return with_file


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant",
    [
        {"text": EXPERIMENT.replace("\n", "\r\n"), "encoding": "utf-8-sig"},
        {"text": EXPERIMENT, "encoding": "utf-16"},
        {"text": EXPERIMENT, "encoding": "utf-16-le"},
        {"text": EXPERIMENT, "encoding": "cp1252"},
        {"text": EXPERIMENT, "name": "Mein Größtes.yml"},
        {"text": EXPERIMENT, "name": "normal_tail.yaml"},
        {"text": EXPERIMENT.split("\n", 1)[1]},
        {"text": EXPERIMENT.replace("2000", "2,000").replace("1.5", "'1.5'")},
        {"text": EXPERIMENT.replace("override /", "").replace("truncnorm", "TruncNorm")},
        {"text": "defaults: [truncnorm_c3]\ntarget: {c: 1.5}\nn: 2e3\n"},
    ],
)
def test_an_ordinary_experiment_file_is_as_good_as_a_clean_one(variant, mine, run):
    assert (
        mine(**variant).estimate
        == run("+experiment=truncnorm_c3", "target.c=1.5", "n=2000").estimate
    )


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40)
)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (EXPERIMENT.replace("1.5", "[1.5"), r"mine.yaml, line \d"),
        (EXPERIMENT + "n: 5\n", "line 9: n is given twice"),
        (EXPERIMENT.replace("2000", "2.000"), "line 8.*thousands"),
        (EXPERIMENT.replace("1.5", "1,5"), "decimal point"),
        (EXPERIMENT.replace("c:", "cut:"), "target.cut"),
        (EXPERIMENT.replace("/proposal", "/propsal"), "Did you mean proposal"),
        ("defaults: [mine]", "this very experiment"),
        ("", "keys with values"),
        (BOMB, "limit"),
        ("n: " + "[" * 5000, "limit"),
        ("n: &n [*n]", "limit"),
        ("#" * 2**21, "limit"),
    ],
    ids=range(12),
)
def test_a_bad_experiment_file_is_named(text, says, mine):
    with pytest.raises(Refusal, match=says):
        mine(text)


def table_from(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    table = table_target(file=folder / "t.csv")
    return dict(zip(table.values, table.masses, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "value,weight\n1.5,1\n2000,3\n",
        "sep=;\nvalue;weight\n1,5;0,25\n2.000;0,75\n",
        'Claims, by size\n\n Values , note, WEIGHT (%) \n"2,000",a,75%\n\n1.5,b,25%\n,,\n',
        "weight\tvalue\n1\t2 000\n1\t1,5\n2\t2000\n",
        "value   weight\n1.5   1\n2e3   3\n",
    ],
)
def test_an_ordinary_table_is_as_good_as_a_clean_one(text, here):
    assert table_from(here, text, "utf-16") == pytest.approx({1.5: 0.25, 2000: 0.75})


@pytest.mark.parametrize("write", ["to_parquet", "to_excel"])
def test_binary_tables(write, here):
    getattr(pd.DataFrame({"Weight": [1, 3], "value": [1.234, 2000]}), write)(here / "t.xlsx")
    assert table_target(file=here / "t.xlsx").values.tolist() == [1.234, 2000]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("value;weight\n1,234;1\n", "line 2, column value.*thousands"),
        ("value;weight\n1,5;1\n2.5;1\n", "line 3.*another decimal mark"),
        ("value,weight\n1,0,2\n", "line 2.*more cells"),
        ("value,weight\n1,20%\n2,80\n", "line 3.*no % sign"),
        ("value,weight\n1,1\n\n2,\n", "line 4, column weight.*empty"),
        ("value,weight\n1,1\nTotal,1\n", "line 3.*not a number"),
        ("value,weight\n1,-0.5\n", "line 2.*-0.5"),
        ("value,weight,weight\n1,1,2\n", "two columns"),
        ("1,1\n2,2\n", "no header"),
    ],
)
def test_an_ambiguous_table_names_the_line(text, says, here):
    with pytest.raises(Refusal, match=f"t.csv.*{says}"):
        table_from(here, text)


@in_one_folder
@given(
    st.lists(st.floats(-1e6, 1e6).map(lambda v: f"{v:.4f}"), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (";", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_dialect_gives_the_same_numbers(here, cells, dialect, encoding, end):
    separator, point = dialect
    lines = [
        "Café",
        f"value{separator}weight",
        *(f"{c.replace('.', point)}{separator}1" for c in cells),
    ]
    assert set(table_from(here, end.join(lines), encoding)) == set(map(float, cells))


@in_one_folder
@given(st.text(',;.\n"%-1e0 x\t\0', max_size=30))
def test_any_table_is_read_or_refused(here, body):
    with contextlib.suppress(Refusal):
        assert sum(table_from(here, "value,weight\n" + body).values()) == pytest.approx(1)


def test_imported_columns(here):
    (here / "d.csv").write_text("X1 ,Weight ,x0\n1,2,3\n4,0,6\n")
    draws = imported_method(here / "d.csv").draws
    assert draws.points.tolist() == [[3, 1], [6, 4]]
    assert draws.log_weights.tolist() == [np.log(2), -np.inf]
    (here / "d.csv").write_text("x\n1,5\n2,25\n")
    assert imported_method(here / "d.csv").draws.points.tolist() == [1.5, 2.25]
    (here / "d.csv").write_text("x,logw\n1,0\n")
    with pytest.raises(Refusal, match="Name it weight or log_weight"):
        imported_method(here / "d.csv")


def _workbook(here, rows, edit=lambda xml: xml):
    """As another program may save one: `edit` changes the sheet's XML."""
    book = openpyxl.Workbook()
    for row in [("value", "weight"), *rows]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(here / "t.xlsx", "w") as edited:
        for name in source.namelist():
            text = source.read(name).decode()
            edited.writestr(name, edit(text) if "sheet1" in name else text)
    return "target=table", "target.file=t.xlsx", "method=monte_carlo", "n=99"


def test_a_workbook_whose_stated_size_is_stale(run, here):
    words = _workbook(here, [(1, 1), (2, 1), (6, 1)], lambda xml: xml.replace("A1:B4", "A1:A2"))
    assert run(*words).reference == pytest.approx(3)


def test_a_workbooks_formulas_count_only_if_they_were_computed(run, here):
    rows = [(1, 1), ("=A2+2", "=B2")]
    with pytest.raises(Refusal, match=r"row 3, column value: the formula =A2\+2 has no computed"):
        run(*_workbook(here, rows))
    words = _workbook(here, rows, lambda xml: re.sub(r"<v ?/>|<v></v>", "<v>3</v>", xml))
    assert run(*words).reference == pytest.approx(2.5)
