import pytest
import SALib.util
from hypothesis import given
from hypothesis import strategies as st

from salib_constrained import read_param_file
from salib_constrained._files.parameter_table import parameter_table

CLEAN = "sand 0 1\nclay 0.05 0.6\nhum\u00e9 0 1000\n"
EXPECTED = {
    "names": ["sand", "clay", "hum\u00e9"],
    "bounds": [[0, 1], [0.05, 0.6], [0, 1000]],
    "num_vars": 3,
    "groups": None,
    "dists": None,
}
COMMAS = CLEAN.replace(" ", ",")
FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "commas": COMMAS,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "tabs": CLEAN.replace(" ", "\t"),
    "aligned": "  sand   0       1\n  clay   0.05    0.6\n  hum\u00e9\t0    1000  ",
    "decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "decimal commas in tabs": CLEAN.replace(" ", "\t").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(" ", ";"),
    "header": "name,lower,upper\n" + COMMAS,
    "units": "name,lower,upper\n,[-],[-]\n" + COMMAS,
    "foreign header": "Parameter,von,bis\n" + COMMAS,
    "spaced header": "name lower bound upper bound\n" + CLEAN,
    "title": "Soil study 2024,,\n,,\nName,Min,Max\n" + COMMAS + ",,\n",
    "title alone": "Table 1\n" + CLEAN,
    "comments and blanks": "# inputs\n\n" + CLEAN.replace("\n", "  # a note\n\n"),
    "quoted": '"sand","0","1"\n"clay","0.05","0.6"\n"hum\u00e9","0","1000"\n',
    "fortran": CLEAN.replace("1000", "1.0D+03").replace("0.05", "5.0d-2"),
    "pandas index": ",name,lower,upper\n0,sand,0,1\n1,clay,0.05,0.6\n"
    "2,hum\u00e9,0,1000\n",
    "other column order": "max,unit,name,min\n1,-,sand,0\n0.6,-,clay,0.05\n"
    "1000,g,hum\u00e9,0\n",
    "empty last columns": COMMAS.replace("\n", ",,\n"),
    "explicit defaults": CLEAN.replace("\n", " NA UNIF\n"),
}


def read(tmp_path, content, name="params.txt", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_param_file(path, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    "text",
    ['"k on" 0 1\nb 0 1', "k on 0 1\nb 0 1", "k on,0,1\nb,0,1", "'k on',0,1\nb,0,1"],
)
def test_names_with_spaces(tmp_path, text):
    assert read(tmp_path, text)["names"] == ["k on", "b"]


@pytest.mark.parametrize(
    ("line", "dist", "bounds", "group"),
    [
        ("a 0 1 NA Norm", "norm", [0, 1], "a"),
        ("a 1 5 0.25 NA triang", "triang", [1, 5, 0.25], "a"),
        ("a 1 5 0.25 triang", "triang", [1, 5, 0.25], "a"),
        ("a 1 5 g TRIANG 0.25", "triang", [1, 5, 0.25], "g"),
        ("a 2 3 1 7 weibull", "weibull", [2, 3, 1], "7"),
        ("a 0 2 1 0.5 truncnorm", "truncnorm", [0, 2, 1, 0.5], "a"),
        ("a 0 2 1 0.5 g truncnorm", "truncnorm", [0, 2, 1, 0.5], "g"),
        ("a 1 6 NA integer", "integer", [1, 6], "a"),
    ],
)
def test_distributions(tmp_path, line, dist, bounds, group):
    problem = read(tmp_path, f"{line}\nb 0 1\n")
    assert (problem["dists"], problem["bounds"][0]) == ([dist, "unif"], bounds)
    assert (problem["groups"] or problem["names"])[0] == group


def test_a_header_can_leave_out_the_group_column(tmp_path):
    with pytest.warns(UserWarning, match="line 2.*not norm's limits"):
        problem = read(tmp_path, "name,lower,upper,dist\na,0,1,norm\nb,0,1,\n")
    assert (problem["dists"], problem["groups"]) == (["norm", "unif"], None)


@pytest.mark.parametrize(
    "text",
    [
        "x1 -3.14 3.14 Group_1\nx2 -3.14 3.14 Group_2\nx3 -3.14 3.14 Group_2\n",
        "a,0,1,1\nb,0,2,2\nc,0,3,2\n",
        "x1 0 1 1 norm one\nx2 3 0.5 NA triang two\nx3 1 2 1 unif six\n",
        "1 0 1\n2 0 2\n3 0 3\n",
        "1,0,1,5\n2,0,2,6\n3,0,3,6\n",
        "a:0:1\nb:0:2\n",
        "#a,0,1\nb#2,0,1e3\nc,0,1\n",
    ],
)
def test_a_file_that_salib_reads_means_the_same(tmp_path, text):
    assert read(tmp_path, text) == SALib.util.read_param_file(tmp_path / "params.txt")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 0 1 norm\nb 0 1 NA\n", "group column"),
        ("a 2 3 1 weibull\nb 0 1 NA unif\n", "two numbers"),
    ],
)
def test_a_likely_slip_is_read_as_salib_would_with_a_warning(tmp_path, text, message):
    with pytest.warns(UserWarning, match=f"line 1.*{message}"):
        problem = read(tmp_path, text)
    assert problem == SALib.util.read_param_file(tmp_path / "params.txt")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a 0 1\n\nb 0\n", "line 3"),
        ("a 0 l\nb 0 1\n", "line 1"),
        ("a,O,1\nb,0,1\n", "line 1"),
        ("a 0 1\nb 2 1\n", "line 2.*not legal"),
        ("a 0 1\na 0 1\n", "line 2.*duplicate"),
        ("a 0 1\nb 0 1 NA gauss\n", "line 2.*unknown distribution"),
        ("a;0;1,5\nb;0;2.5\n", "decimal mark"),
        ("a\t0\t1,000\nb\t0\t2\n", "line 1.*thousands"),
        ("", "no input"),
        (b"PK\x03\x04", "spreadsheet"),
        (
            'names = ["a"]\nbounds = [[0, 1]]\nconstraint = "a < 1"\n',
            'line 3.*Did you mean "constraints"',
        ),
        ('names = ["a"]\nbounds = [[0, 1]] x\n', "line 2.*TOML"),
    ],
)
def test_errors_give_file_and_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"params.txt.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_is_the_problem_itself(tmp_path, encoding):
    text = (
        'names = ["a", "b"]\r\nbounds = [[0, 1], [0, 2]]\r\nconstraints = "a < b"\r\n'
    )
    assert read(tmp_path, text.encode(encoding), "p.toml") == {
        "num_vars": 2,
        "names": ["a", "b"],
        "bounds": [[0, 1], [0, 2]],
        "constraints": "a < b",
    }


def test_a_row_of_totals_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 3.*totals"):
        read(tmp_path, "a,0,1\nb,1,2.5\nTotal,1,3.5\n")


def test_another_code_page_can_be_named(tmp_path):
    name = "\u043f\u0435\u0441\u043e\u043a"
    assert read(tmp_path, f"{name} 0 1".encode("cp1251"), encoding="cp1251")[
        "names"
    ] == [name]
    with pytest.warns(UserWarning, match="garbled"):
        read(tmp_path, f"{name} 0 1".encode("cp1251"))


@given(
    names=st.lists(
        st.from_regex(r"[a-z][a-z_ ]{0,4}[g-k]", fullmatch=True),
        min_size=1,
        max_size=4,
        unique=True,
    ),
    low=st.floats(-1e9, 1e9),
    delimiter=st.sampled_from([",", ";", "\t", " "]),
)
def test_what_is_written_is_read(names, low, delimiter):
    text = "\n".join(
        delimiter.join([f'"{name}"', repr(low), repr(low + 1)]) for name in names
    )
    problem = parameter_table("p", text, None)
    assert (problem["names"], problem["bounds"]) == (
        names,
        [[low, low + 1]] * len(names),
    )


@given(st.text('ab01.,; \t\n"#-e', max_size=40))
def test_any_text_is_read_or_refused_with_a_value_error(text):
    try:
        problem = parameter_table("p", text, None)
    except ValueError as error:
        assert str(error).startswith("p")
    else:
        assert all(low <= high for low, high in problem["bounds"])
