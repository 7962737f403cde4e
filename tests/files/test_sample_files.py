import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from salib_constrained._domain.problem import build_domain
from salib_constrained._files.reading import read_table
from salib_constrained._files.samples import (
    chosen_column,
    in_order_of,
    input_columns,
    output_columns,
    write_numbers,
)
from salib_constrained._files.writing import whole_file
from tests.support.cases import box

NAMES = ["a", "k on", "c"]
X = np.array([[0.5, 1000.0, -2.25], [0.125, 3.0, 4e-12], [7.0, 0.0625, 9.5]])
FRAME = pd.DataFrame(X, columns=NAMES)
Y = X[:, 2]


def saved(values, save=np.savetxt, **options):
    buffer = io.BytesIO()
    save(buffer, values, **options)
    return buffer.getvalue()


def common_forms(frame):
    plain = saved(frame.to_numpy().squeeze()).decode()
    return {
        "savetxt": plain,
        "npy": saved(frame.to_numpy().squeeze(), np.save),
        "named npy": saved(frame.to_records(index=False), np.save),
        "byte-order mark": plain.encode("utf-8-sig"),
        "utf-16": plain.replace("\n", "\r\n").encode("utf-16"),
        "code page": ("R\u00e9sultats de l'essai du sol\n\n" + plain).encode("cp1252"),
        "fortran": plain.replace("e", "D"),
        "aligned": frame.to_string(index=False, float_format="{:.17g}".format),
        "comments": "# made by the model\n" + plain.replace("\n", " # ok\n# next\n"),
        "blank rows": "\n" + plain.replace("\n", "\n\n"),
        "comment header": saved(frame.to_numpy(), header=" ".join(frame)),
        "header": frame.to_csv(index=False),
        "title": "Trial 3\n\n" + frame.to_csv(index=False),
        "tabs": frame.to_csv(index=False, sep="\t"),
        "decimal commas": frame.to_csv(index=False, sep=";", decimal=","),
        "bare decimal commas": frame.to_csv(
            index=False, header=False, sep=";", decimal=","
        ),
        "all quoted": frame.to_csv(index=False, quoting=1),
        "index": frame.to_csv(),
        "index, no header": frame.to_csv(header=False),
        "named index": frame.to_csv(index_label="run"),
        "index, no names": pd.DataFrame(frame.to_numpy()).to_csv(),
        "no index, no names": pd.DataFrame(frame.to_numpy()).to_csv(index=False),
        "r's row names": frame.rename(index=lambda i: str(i + 1)).to_csv(
            sep=" ", index_label=False, quoting=2
        ),
        "run labels": frame.rename(index="run{}".format).to_csv(index_label="id"),
        "trailing commas": frame.to_csv(index=False).replace("\n", ",\n"),
    }


X_FORMS = common_forms(FRAME) | {
    "thousands with commas": FRAME.to_csv().replace("1000.0", '"1,000.0"'),
    "thousands with spaces": FRAME.to_csv(sep=";", decimal=",").replace(
        "1000", "1 000"
    ),
    "other order": FRAME[NAMES[::-1]].to_csv(index=False),
    "other order in a comment": saved(X[:, ::-1], header="c k on a"),
    "other case, more columns": FRAME.assign(y=1.5).rename(columns=str.upper).to_csv(),
}
Y_FORMS = common_forms(FRAME[["c"]]) | {"beside the inputs": FRAME.to_csv(index=False)}


def table(tmp_path, content, name="data.txt", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


@pytest.mark.parametrize("form", X_FORMS)
def test_every_form_of_x_reads_alike(tmp_path, form):
    assert np.array_equal(
        input_columns(table(tmp_path, X_FORMS[form], names=NAMES), NAMES), X
    )


@pytest.mark.parametrize("form", Y_FORMS)
def test_every_form_of_y_reads_alike(tmp_path, form):
    found = table(tmp_path, Y_FORMS[form], rows=3)
    assert np.array_equal(found.values[:, output_columns(found, NAMES[:2])], Y[:, None])


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n\n3.5\n",
        'y\n1.5\n""\n3.5\n',
        "1.5\nNaN\n3.5\n",
        "1.5\n#N/A\n3.5\n",
        "1.5\n#DIV/0!\n3.5\n",
        "1.5,7\n,8\n3.5,9\n",
        "1.5,7\n,\n3.5,9\n",
        "1.5\t7\n\t8\n3.5\t9\n",
    ],
)
def test_a_missing_result_keeps_its_row(tmp_path, content):
    values = table(tmp_path, content, rows=3).values[:, 0]
    assert np.array_equal(values, [1.5, np.nan, 3.5], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5\n\n\n3.5\n", "line 2.*blank"),
        ("1.5\nhigh\n3.5\n", 'line 2.*"high"'),
        ("1.5 7\n8\n3.5 9\n", "line 2.*1 values"),
        ("1,5\n2,25\n3,5\n", "line 1.*one number or two"),
        ("1.234;1\n2,5;1\n3,5;1\n", "line 1.*decimal mark"),
        ("a,b\nabout 1,1\n2,1\n3,1\n", 'line 2.*"about 1"'),
        ("no numbers here\n", "no numbers"),
        (saved(np.array([{}]), np.save), "not a .npy file of numbers"),
    ],
)
def test_errors_give_file_and_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"data.txt.*{message}"):
        table(tmp_path, content, rows=3)


def test_the_delimiter_settles_an_ambiguous_comma(tmp_path):
    assert table(tmp_path, "1,5\n2,25\n", delimiter=";").values.tolist() == [
        [1.5],
        [2.25],
    ]
    assert table(tmp_path, "1,5\n2,25\n", delimiter=",").values.tolist() == [
        [1, 5],
        [2, 25],
    ]


def test_a_column_is_chosen_by_name_or_number(tmp_path):
    found = table(tmp_path, FRAME.to_csv())
    assert [chosen_column(found, choice) for choice in ("k on", "1", "-1")] == [1, 1, 2]
    with pytest.raises(ValueError, match='Did you mean "k on"'):
        chosen_column(found, "kon")
    with pytest.raises(ValueError, match="only labels the runs"):
        chosen_column(table(tmp_path, FRAME.to_csv(header=False)), "0")


def test_outputs_in_another_order_than_their_run_numbers_are_refused(tmp_path):
    outputs = table(tmp_path, FRAME["c"].sort_values(ascending=False).to_csv())
    with pytest.raises(ValueError, match=r"line 2.*order"):
        in_order_of(table(tmp_path, saved(X)), X, outputs, build_domain(box(NAMES)))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    values=arrays(
        float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False)
    ),
    name=st.sampled_from(["X.txt", "X.csv", "X.tsv", "X.npy"]),
)
def test_what_is_written_reads_back_exactly(tmp_path, values, name):
    write_numbers(tmp_path / name, values)
    assert np.array_equal(read_table(tmp_path / name).values, values)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(text=st.text('a01.,; \t\n"#-e', max_size=30))
def test_any_text_is_read_or_refused_with_a_value_error(tmp_path, text):
    try:
        found = table(tmp_path, text, rows=3, names=["a"])
    except ValueError as error:
        assert "data.txt" in str(error)
    else:
        assert len(found.values) == len(found.lines) > 0


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "X.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "X.txt") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("X.txt", "old")]
