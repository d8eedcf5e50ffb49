"""One run reports all that is wrong with a file, with options that settle it."""

import shlex
import warnings

import pytest

from gwjax import DataWarning, InputError
from gwjax.cli import build_parser
from gwjax.cli.options import study_from

DOUBT_MARKS = """cluster,sex,age,onset
A,M,30,2020-01-01
A,F?,?41,2020-01-05
B,F,?52,2020-02-01
C,M?,8,"3/3/20,9/3/20"
C,F,33,2020-03-12
"""
EVERYTHING = """cluster,age,onset
1,30,01/02/2020
1*,-x,03/02/2020
?,999,04/02/2020
sporadic,8,soon
sporadic,130,05/02/2020
999,41,06/02/2020
"""


def message_of(read, text, **options):
    with pytest.raises(InputError) as caught:
        read(text, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "named", "sizes"),
    [
        (DOUBT_MARKS, ["'?41'", "'?52' (row 4)", "'3/3/20,9/3/20'"], [2, 1, 2]),
        (
            EVERYTHING,
            ["1*", "'-x'", "age=999", "'130'", "'soon'", "sporadic_ids", "date_order"],
            [2, 1, 1, 1, 1],
        ),
    ],
    ids=["doubt marks", "everything"],
)
def test_the_options_in_the_message_settle_it(read, tmp_path, text, named, sizes):
    message = message_of(read, text, breaks=[20])
    assert [value for value in named if value not in message] == []
    *_, flags, keywords = message.splitlines()
    in_python = eval(f"dict({keywords.removeprefix('  or in Python, ')})")
    assert read(text, breaks=[20], **in_python).sizes.tolist() == sizes
    args = build_parser().parse_args(
        ["check", str(tmp_path / "data.csv"), "--breaks", "20", *shlex.split(flags)]
    )
    args.command_line = None
    with warnings.catch_warnings(
        action="ignore", category=DataWarning
    ):  # these clusters may still be growing
        assert study_from(args).clusters.sizes.tolist() == sizes


def test_bad_values_in_several_columns(read):
    message = message_of(
        read,
        "size,child,adult,censored\n2,1,1,no\n3,one,2,maybe\n2,1,-1,no\n2,2.5,1,no\n",
        types=["child", "adult"],
    )
    assert all(value in message for value in ("'one'", "'2.5' (row 5)", "'-1'", "'maybe'"))
    assert "add up" not in message and "These options" not in message


def test_earlier_options_are_kept_in_the_set(read):
    message = message_of(read, DOUBT_MARKS, breaks=[20], missing_values=["?41"])
    assert 'missing_values=["?41", "?52", "3/3/20,9/3/20"]' in message


def test_a_wrong_column_is_not_to_be_read_as_unknown(read):
    assert "missing_values" not in message_of(read, "cluster,age\n1,child\n1,adult\n", breaks=[20])
