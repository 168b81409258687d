"""The export of labels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from gbdask._base.errors import InputError, OutputError, ParameterError
from gbdask._export.label_table import export_labels
from gbdask._inputs import open_input
from gbdask._inputs.tables import id_columns

from ..inputs.forms import anndata, npy, parquet, stored, text


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def per_row(name, start, stop):
    rows = np.arange(start, stop, dtype=np.int32)
    return np.where(rows == 1, np.nan, rows).astype("f4") if name == "outlier_scores" else rows


IDS = ["007", "NA", 'a "b", c', "two\nlines", " é ", "-5", "1e3"]
TABLE = pd.DataFrame({"key": IDS, "x": np.linspace(0, 1, len(IDS))})


@pytest.mark.parametrize("ending", [".parquet", ".csv", ".tsv.gz"])
@pytest.mark.parametrize(
    "make",
    [
        lambda _: TABLE,
        lambda _: TABLE.set_index("key"),
        lambda _: dd.from_pandas(TABLE, npartitions=3),
        parquet(TABLE, row_group_size=2),
        text(lambda table: table.replace("\nNA", "\n\n\nNA").encode(), frame=TABLE),
    ],
)
def test_ids_are_exported_verbatim_beside_their_labels(make, ending, tmp_path, monkeypatch):
    monkeypatch.setattr(id_columns, "BATCH_ROWS", 3)
    opened, output = open_input(make(tmp_path / "data"), columns="x"), tmp_path / f"out{ending}"
    export_labels(per_row, len(IDS), output, input=opened, id_column="key")
    if ending == ".parquet":
        table = pd.read_parquet(output)
    else:
        literal = {"dtype": {"key": str}, "keep_default_na": False, "na_values": [""]}
        table = pd.read_csv(output, sep="," if ending == ".csv" else "\t", **literal)
    assert list(table.columns) == ["key", "label", "ball_id", "outlier_score"]
    assert list(table["key"]) == IDS
    assert list(table["label"]) == list(range(len(IDS)))
    assert list(table["outlier_score"].isna()) == [row == 1 for row in range(len(IDS))]


def test_ids_come_from_arrays_and_from_a_groups_vector(tmp_path):
    def exported(opened, column):
        output = tmp_path / "out.parquet"
        export_labels(per_row, 240, output, input=opened, id_column=column, overwrite=True)
        return list(pd.read_parquet(output).iloc[:, 0])

    cells = open_input(anndata(tmp_path / "group"), array="obsm/X_pca")
    assert exported(cells, "obs/_index") == [f"cell-{i}" for i in range(240)]
    assert exported(cells, None) == list(range(240))
    values = 2**60 + np.arange(480).reshape(240, 2)
    for data in (values, npy(values.astype(">i8"))(tmp_path / "n"), stored(values)(tmp_path / "z")):
        assert exported(open_input(data), 1) == list(values[:, 1])


def test_ids_never_become_formulas(tmp_path):
    opened = open_input(pd.DataFrame({"=id": ["=1+1", " @a", "-x", "-1"], "x": 0.5}))
    with pytest.warns(UserWarning, match="4 id.*apostrophe"):
        export_labels(per_row, 4, tmp_path / "out.csv", input=opened, id_column="=id")
    assert list(pd.read_csv(tmp_path / "out.csv")["'=id"]) == ["'=1+1", "' @a", "'-x", "-1"]


def test_a_refused_export_changes_nothing(tmp_path):
    opened = open_input(text(lambda t: t.encode("cp1252"), TABLE)(tmp_path / "in.csv"), columns="x")
    old = tmp_path / "old.csv"
    old.write_text("old")
    before = contents(tmp_path)
    for error, message, output, changes in [
        (OutputError, "is the input", tmp_path / "in.csv", {}),
        (OutputError, "Give --overwrite", old, {"overwrite": False}),
        (ParameterError, "must end in", tmp_path / "out.xlsx", {}),
        (ParameterError, "no column 'id'", old, {"id_column": "id"}),
        (InputError, "line 7 .*--encoding", old, {"id_column": "key"}),
        (InputError, "7 ids .* 8 labels", old, {"n_rows": 8}),
        (InputError, "7 ids .* 6 labels", old, {"n_rows": 6}),
    ]:
        arguments = {"n_rows": 7, "input": opened, "id_column": "x", "overwrite": True} | changes
        with pytest.raises(error, match=message):
            export_labels(per_row, output=output, **arguments)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_several_ids_with_partition_keys(form, tmp_path, monkeypatch):
    monkeypatch.setattr(id_columns, "BATCH_ROWS", 3)
    folders = ["y=__HIVE_DEFAULT_PARTITION__/area=%3D1", "y=9/area=007", "y=10/area=a%20b"]
    for name, part in zip(folders, (TABLE[5:], TABLE[:4], TABLE[4:5]), strict=True):
        (tmp_path / "t" / name).mkdir(parents=True)
        write = getattr(part.assign(label="mine"), f"to_{form}")
        write(tmp_path / "t" / name / f"0.{form}", index=False)
    arguments = {"input": open_input(tmp_path / "t", columns="x")}
    arguments["id_column"] = ("y", "key", "area", "label")
    export_labels(per_row, 7, tmp_path / "out.parquet", **arguments)
    table = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert list(table)[:5] == ["y", "key", "area", "input_label", "label"]
    assert table["y"] == [9, 9, 9, 9, 10, None, None]
    assert table["area"] == ["007"] * 4 + ["a b", "=1", "=1"]
    assert (table["key"], table["label"]) == (IDS, list(range(7)))
    with pytest.warns(UserWarning, match="2 id.*apostrophe"):
        export_labels(per_row, 7, tmp_path / "out.csv", **arguments)
    assert list(pd.read_csv(tmp_path / "out.csv")["area"])[-1] == "'=1"
    with pytest.raises(ParameterError, match="'y' more than once"):
        export_labels(per_row, 7, tmp_path / "x.csv", **arguments | {"id_column": ["y", "y"]})


def test_any_per_row_array_gets_a_title_in_the_singular(tmp_path):
    export_labels(per_row, 1, tmp_path / "out.csv", names=["labels", "ball_ids", "probabilities"])
    assert (tmp_path / "out.csv").read_text() == '"row","label","ball_id","probability"\n0,0,0,0\n'
