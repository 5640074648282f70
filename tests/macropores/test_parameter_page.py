"""The manual's page on macropore parameters agrees with the code."""

import re
from pathlib import Path

import pytest

from parflow_mp.macropores import transformation_factor

PAGE = (Path(__file__).parents[2] / "docs" / "macropore-parameters.md").read_text(encoding="utf-8")


def test_the_table_of_factors_is_current():
    rows = re.findall(r"^\| (0\.0.*) \| 1\.5 \|$", PAGE, re.MULTILINE)
    assert len(rows) == 15
    for row in rows:
        width, size, *factors = map(float, row.split("|"))
        shapes = ("rings", "hexagons", "bricks", "slabs")
        computed = [transformation_factor(shape, width / 100, size / 100) for shape in shapes]
        assert computed == pytest.approx(factors, abs=5.1e-4)


def test_the_examples_run(capsys):
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, {})
        assert capsys.readouterr().out
